import ast
import inspect
import subprocess
import sys
from pathlib import Path

import jaxseis as js
from tests.helpers import DATA

# A module may import its own package and those on earlier lines.
LAYERS = """
core
storage
forward
algorithms
results processing
io
data
priors
problems
appraisal
solvers
configuration report
workflows
cli
__main__
"""


def test_imports_point_one_way():
    rank = {name: number for number, line in enumerate(LAYERS.splitlines()) for name in line.split()}
    root, checked = Path(js.__file__).parent, 0
    for path in set(root.rglob("*.py")) - {root / "__init__.py"}:
        own = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("jaxseis"):
                # Only the commands may go through the package's root, which holds the public names.
                for other in node.module.split(".")[1:2] or [name.name for name in node.names]:
                    drawing = path.stem in ("result", "saved") and node.module == "jaxseis.report" and node.col_offset
                    assert drawing or other == own or rank[other] < rank[own], f"{path} imports {other}"
                    checked += 1
    assert checked > 200


def modules_after(code):
    script = f"import sys\ntry:\n {code}\nfinally:\n print(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )


def test_help_does_not_load_jax():
    loaded = modules_after("from jaxseis.cli import main; main(['invert', '--help'])")
    assert "--resume" in loaded
    assert not {"jax", "numpy"} & loaded


def test_the_forward_models_load_nothing_heavy_and_change_no_setting():
    code = "import jax; a = dict(jax.config.values); import jaxseis as js; "
    code += "js.phase_velocity, js.receiver_function, js.basin_hv; assert a == jax.config.values"
    assert not {"obspy", "h5py", "matplotlib"} & modules_after(code)


def test_the_released_api_is_kept():
    """Each line holds a public name and its parameters. They may be added to, and never changed."""
    listed = [line.split() for line in (DATA / "public_api.txt").read_text().splitlines()]
    assert [name for name, *_ in listed] == js.__all__
    for name, *parameters in listed:
        item = getattr(js, name)
        assert item.__doc__
        assert not parameters or list(inspect.signature(item).parameters)[: len(parameters)] == parameters
