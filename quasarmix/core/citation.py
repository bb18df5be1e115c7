"""What a paper says of a fit: its method in a few sentences, and the works to cite."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from . import tex
from .chains import ChainSettings
from .display import UNBROKEN
from .records import Row

PAPER = "Tak, Ellis & Ghosh (2019)"
#: What follows the version of an archive that may have kept the fits of an earlier release.
OR_EARLIER = " or earlier"
_LINE_WIDTH = 100
# A line never breaks beside a sign, or between the numbers of a distribution.
_SPACE_IN_FORMULA = re.compile(r" (?=[~<=∝+] )|(?<= [~<=∝+]) |(?<=[\dn],) (?=-?\d)")
_MINUS = re.compile(r"(?<=[ (])-(?=\d)")

_BIBTEX = """\
@article{{tak2019,
  author = {{Tak, Hyungsuk and Ellis, Justin A. and Ghosh, Sujit K.}},
  title = {{{{Robust and Accurate Inference via a Mixture of Gaussian and Student's t Errors}}}},
  journal = {{Journal of Computational and Graphical Statistics}},
  year = {{2019}},
  doi = {{10.1080/10618600.2018.1537925}}
}}

@misc{{quasarmix,
  author = {{{{The quasarmix developers}}}},
  title = {{quasarmix}},
  note = {{Version {version}}}
}}
"""


class Method(NamedTuple):
    """A model's own part of the text."""

    #: The words that complete "we fitted ...".
    model: str
    #: Whole sentences on its assumptions, priors and options.
    details: Sequence[str]
    #: The words that complete "We sampled the posterior by ...", or "" if there are no chains.
    sampler: str = "Gibbs sampling"


def bibtex(version: str) -> str:
    """Return the entries of the paper, and of that version of the package."""
    return _BIBTEX.format(version=version.removesuffix(OR_EARLIER))


def methods_text(
    method: Method,
    data: str,
    settings: ChainSettings,
    version: str,
    row: Row | None,
    *,
    latex: bool,
) -> str:
    """Return a paragraph on the fit of `data`. Only a single fit has a summary `row`."""
    sentences = [f"With quasarmix {version}, we fitted {method.model} to {data}.", *method.details]
    if method.sampler:
        sentences.append(_sampling(method.sampler, settings))
        if row and math.isfinite(row["rhat"]):
            sentences.append(
                f"The chains reached an R-hat of {row['rhat']:.3f} and an effective sample size "
                f"of {row['ess']:.0f}."
            )
        sentences.append("We report the posterior medians, and their central 68% intervals.")
    if row and row["flags"]:
        sentences.append(f"The fit was flagged {in_words(row['flags'].split(','))}.")
    text = " ".join(sentences)
    tied = _SPACE_IN_FORMULA.sub(UNBROKEN, _as_latex(text) if latex else text)
    lines = textwrap.fill(tied, _LINE_WIDTH, break_on_hyphens=False, break_long_words=False)
    return lines.replace(UNBROKEN, " ")


def _as_latex(text: str) -> str:
    with_signs = _MINUS.sub("−", text.replace(" ~ ", " \N{TILDE OPERATOR} "))
    return tex.escaped(with_signs).replace(tex.escaped(PAPER), r"\cite{tak2019}")


def _sampling(sampler: str, settings: ChainSettings) -> str:
    chains = "one chain" if settings.chains == 1 else f"{settings.chains} chains"
    options = [f"{chains} of {settings.draws} draws"]
    if settings.warmup is not None:
        options.append(f"a warm-up of {settings.warmup} sweeps")
    if settings.thin:
        options.append(f"a thinning of {settings.thin}")
    if settings.seed is not None:
        options.append(f"the seed {settings.seed}")
    return f"We sampled the posterior by {sampler}, with {in_words(options)}."


def in_words(items: Iterable[str]) -> str:
    """Join one or more items as in "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def normal(mean: float, sd: float) -> str:
    """Write a normal distribution."""
    return f"N({mean:.4g}, {sd:.4g}²)"
