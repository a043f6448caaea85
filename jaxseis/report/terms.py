"""Definitions for the end of the HTML report, so that it can be read without the manual."""

from collections.abc import Sequence

from jaxseis.report.parts import Part

# For each term: the text that shows that a report uses it, in lower case, and its definition.
_TERMS = {
    "Quality verdict": (
        "quality",
        "The outcome of automatic checks of the data fit, the convergence and the resolution. The checks cannot detect "
        "every wrong assumption, such as a curve that is labelled with the wrong mode.",
    ),
    "Vs, Vp": ("vs", "The shear-wave (S-wave) velocity and the compressional-wave (P-wave) velocity."),
    "Vs30": ("vs30", "The time-averaged Vs of the top 30 m: 30 m divided by the S-wave travel time to that depth."),
    "Basement depth": (
        "basement",
        "The depth of the bedrock. It is the top of the half-space if the layers were given, or the known bedrock if "
        "one was given. Otherwise it is the largest velocity contrast from sediment to rock.",
    ),
    "Half-space": ("half-space", "The lowest layer of a model, which extends to infinite depth."),
    "Fundamental period": ("fundamental period", "The longest period at which the site resonates. It equals 1 / f₀."),
    "H/V": ("h/v", "The ratio of the horizontal to the vertical spectrum of the ground motion."),
    "Depth of investigation": (
        "depth of investigation",
        "The greatest depth to which the data are sensitive. Values below it reflect the assumptions, not the data.",
    ),
    "Prior": ("prior", "The probability distribution of the models that is assumed before the data are used."),
    "Posterior": ("posterior", "The probability distribution of the models, given both the prior and the data."),
    "90 % interval": (
        "90 % interval",
        "The credible interval from the 5th to the 95th percentile of the posterior. It contains the true value with "
        "a probability of 90 %, if the prior and the error model are appropriate.",
    ),
    "Share of models": ("share of models", "The percentage of the posterior models in which a quantity exists."),
    "Misfit": ("misfit", "A measure of the difference between predicted and observed data. Lower is better."),
    "Normalised rms residual": (
        "normalised rms",
        "The root mean square of the differences between predicted and observed data, each divided by its standard "
        "deviation.",
    ),
    "Amortised inference": (
        "amortised",
        "A neural network is trained once on simulated sites, and then estimates the posterior of every site.",
    ),
    "R-hat": (
        "r-hat",
        "A comparison of independent chains of the Markov chain Monte Carlo (MCMC) sampler. It is close to 1 when the "
        "chains agree. Values up to 1.05 are accepted.",
    ),
    "Effective sample size": (
        "effective sample size",
        "The number of independent draws that would give the same precision as the correlated MCMC draws. The bulk "
        "value applies to the median, and the tail value to the ends of the interval.",
    ),
}


def terms_in(parts: Sequence[Part]) -> dict[str, str]:
    """The definitions of the terms that these parts use."""
    texts = []
    for part in parts:
        texts += [part.title, *part.sentences, *(picture.caption for picture in part.pictures)]
        texts += part.verdict.lines() if part.verdict else []
        for table in part.tables:
            texts += [table.caption, *table.headings, *(row[0] for row in table.rows)]
    text = " ".join(texts).lower()
    return {term: meaning for term, (sign, meaning) in _TERMS.items() if sign in text}
