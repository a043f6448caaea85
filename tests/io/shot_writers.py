"""A shot with a known curve, and writers that lay out its bytes as the standards describe them."""

import struct
from pathlib import Path

import numpy as np
from obspy.io.sac import SACTrace

RATE, SAMPLES, X, SOURCE = 1000, 1024, 2.0 * np.arange(24), -10


def true_velocity(frequency):
    """In m/s."""
    return 150 + 170 * np.exp(-frequency / 12)


def waves(offsets=X - SOURCE, speed=1.0):
    f, r = np.fft.rfftfreq(SAMPLES, 1 / RATE), np.abs(offsets)[:, None]
    size = (f / 6) ** 8 / (1 + (f / 6) ** 8) / (1 + (f / 60) ** 12)
    traces = np.fft.irfft(size / np.sqrt(r) * np.exp(-2j * np.pi * f * (0.03 + r / (speed * true_velocity(f)))))
    return (traces + 0.01 * traces.std() * np.random.default_rng(1).standard_normal(traces.shape)).astype("f4")


def packed(size, fields, order, first=1):
    """``fields`` maps a byte's number to a type and a value."""
    block = bytearray(size)
    for byte, (kind, value) in fields.items():
        struct.pack_into(order + kind, block, byte - first, value)
    return bytes(block)


def segy(name, traces, receivers=X, *, file=(), each=(), order=">", texts=b"", extension=None, trailer=b"", code=5):
    """``file`` and ``each`` replace fields of the binary header and the trace headers. ``file=None`` is Seismic Unix.

    A field of ``each`` or of ``extension`` has one value, or one for each trace. A trace may be given as bytes.
    """

    def of_trace(fields, row):
        return {byte: (kind, np.broadcast_to(value, len(traces))[row]) for byte, (kind, value) in fields.items()}

    parts = []
    if file is not None:
        usual = {3217: ("H", 10**6 // RATE), 3221: ("H", len(traces[0])), 3225: ("h", code), 3501: ("H", 0x0100)}
        parts += ["C".ljust(3200).encode("cp500"), packed(400, usual | dict(file), order, 3201), texts]
    usual = {9: ("i", 1), 29: ("h", 1), 71: ("h", -100), 73: ("i", 100 * SOURCE), 117: ("H", 10**6 // RATE)}
    usual |= {81: ("i", np.round(100 * receivers).astype(int)), 115: ("H", [len(trace) for trace in traces])}
    for row, trace in enumerate(traces):
        parts.append(packed(240, of_trace(usual | dict(each), row), order))
        if extension is not None:
            parts.append(packed(232, of_trace(extension, row), order) + b"SEG00001")
        parts.append(trace if isinstance(trace, bytes) else trace.astype(trace.dtype.newbyteorder(order)).tobytes())
    Path(name).write_bytes(b"".join([*parts, trailer]))
    return Path(name)


def seg2(name, traces, receivers=X, *, file=(), each=(), order="<", gap=" "):
    """``file`` and ``each`` replace keywords, and None removes one. One of ``each`` may have a value for each trace."""

    def strings(keywords):
        lines = [f"{key}{gap}{value}".encode("latin-1") for key, value in keywords.items() if value is not None]
        text = b"".join(struct.pack(order + "H", len(line) + 3) + line + b"\0" for line in lines) + b"\0\0"
        return text + b"\0" * (-len(text) % 4)

    head, blocks = strings({"UNITS": "METERS"} | dict(file)), []
    keywords = {"SAMPLE_INTERVAL": 1 / RATE, "SOURCE_LOCATION": SOURCE, "RECEIVER_LOCATION": receivers} | dict(each)
    for row, trace in enumerate(traces):
        text = strings({key: value[row] if np.ndim(value) else value for key, value in keywords.items()})
        descriptor = struct.pack(order + "HHIIB19x", 0x4422, 32 + len(text), 4 * len(trace), len(trace), 4)
        blocks.append(descriptor + text + trace.astype(order + "f4").tobytes())
    pointers = 32 + 4 * len(traces) + len(head) + np.cumsum([0, *map(len, blocks[:-1])])
    first = struct.pack(order + "4H6B18x", 0x3A55, 1, 4 * len(traces), len(traces), 1, 0, 0, 1, 10, 0)
    Path(name).write_bytes(first + pointers.astype(order + "u4").tobytes() + head + b"".join(blocks))
    return Path(name)


def sac(pattern, traces, byteorder="little", **headers):
    """One file for each trace, named by ``pattern`` and its number. A header has one value, or one for each trace."""
    paths = [Path(pattern.format(number)) for number in range(len(traces))]
    paths[0].parent.mkdir(exist_ok=True)
    for row, (path, trace) in enumerate(zip(paths, traces, strict=True)):
        own = {"delta": 1 / RATE, "kstnm": f"G{row}", "kcmpnm": "DPZ"}
        own |= {key: value[row] if np.ndim(value) else value for key, value in headers.items()}
        own = {key: value for key, value in own.items() if value is not None}
        SACTrace(data=np.asarray(trace, "f4"), **own).write(str(path), byteorder=byteorder)
    return paths


def text(name, traces, header, delimiter="\t"):
    np.savetxt(name, np.transpose(traces), "%.6g", delimiter, header=header, comments="", encoding="utf-8")
    return Path(name)
