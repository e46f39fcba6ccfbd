"""`fit`: check the arguments and choose the method."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from pytrace.analysis.forecasts.filtering import MAX_MIN_PREVALENCE
from pytrace.errors import InputError
from pytrace.fitting import ep
from pytrace.fitting.assembly import assemble_fit
from pytrace.fitting.problem import Options, Problem, Solution
from pytrace.formula.fields import MAX_FACTORS
from pytrace.numerics.workers import Workers
from pytrace.priors import Priors
from pytrace.results.fit import Fit, thread_limited
from pytrace.support.arguments import checked_client, one_of, whole
from pytrace.support.files import PathLike
from pytrace.survey import Survey


def _factor_counts(factors: int | Mapping[str, int]) -> dict[str, int]:
    """By level, leaving out those with none."""
    asked = factors if isinstance(factors, Mapping) else {"sample": factors}
    counts = {str(name): whole("factors", count, least=0, most=MAX_FACTORS) for name, count in asked.items()}
    return {name: count for name, count in counts.items() if count}


def _rank_names(ranks: Sequence[str] | None) -> list[str] | None:
    if ranks is None:
        return None
    if not isinstance(ranks, Iterable):
        raise InputError(f"ranks must be names of the taxonomy's columns, not {ranks!r}.")
    return [ranks] if isinstance(ranks, str) else [str(rank) for rank in ranks]


@thread_limited
def fit(
    survey: Survey,
    formula: str = "~ 1",
    *,
    method: Literal["ep", "laplace"] = "ep",
    tail: Literal["flexible", "trace"] = "flexible",
    truncation: int | None = None,
    priors: Priors | None = None,
    sample_effects: bool | None = None,
    factors: int | Mapping[str, int] = 0,
    trait_formula: str | None = None,
    ranks: Sequence[str] | None = None,
    phylogeny: bool = False,
    min_prevalence: int | None = None,
    drop_incomplete: bool = False,
    standardize: bool = True,
    draws: int = 1000,
    chains: int | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit TRACE to a survey.

    Args:
        survey: The data. Samples in which nothing was assessed are not counted, and are predicted as new ones.
        formula: The covariates, as in R: "~ site + poly(week, 2) + (1 | trap) + spatial(x, y)".
        method: "ep" fits the model with no limit on the number of species. "laplace" is the paper's
            recipe, with a truncation; it has no sample effects and ignores `tail`.
        tail: "flexible" learns from the data how the number of species grows towards rarity. "trace" fixes
            that at the paper's limit.
        truncation: For "laplace", the total number of columns, p. By default 200 more than the species seen.
        priors: Hyperparameters to fix.
        sample_effects: Whether each sample has an effect of its own, shared by its species. On by default.
        factors: The number of latent factors, which let species occur together. By level, as in
            `{"sample": 1, "site": 2}`, where the formula has `(1 | site)`.
        trait_formula: Traits that shape the species' commonness and responses, such as "~ log(size) + guild".
        ranks: Ranks of the taxonomy within which species are alike, such as ["order", "family"].
        phylogeny: Whether species that are close in the survey's tree are alike.
        min_prevalence: Species found in fewer samples than this were removed from the table. By default
            that is detected, and 1 says that none were.
        drop_incomplete: Whether to leave out the samples that lack a covariate which the formula uses. Advice
            says which they were. Otherwise a missing covariate is an error.
        standardize: Whether the priors apply to centred and scaled covariates. Results are in the
            covariates' own units either way.
        draws: Posterior draws in each chain. A sampled chain gives at most three quarters of its iterations.
        chains: By default one for "ep", whose draws are independent, and four for "laplace".
        iterations: The most steps that "ep" may take (300), or the length of each "laplace" chain (1,000).
        seed: Makes the draws repeatable, whatever the number of threads.
        threads: The most to use, here and in later questions to the fit. By default, one for each processor.
        client: A `dask.distributed.Client` to run the blocks of species on. The result is the same.
        checkpoint: A file that keeps the progress of an "ep" fit. The same call later carries on from it.
        progress: Whether to show a progress bar. By default, at a terminal or in a notebook.

    >>> pt.fit(survey, "~ site + week", seed=1)
    <Fit of ~ site + week: 132 samples, 894 species>
    """
    one_of("method", method, ("ep", "laplace"))
    one_of("tail", tail, ("flexible", "trace"))
    one_of("sample_effects", sample_effects, (True, False, None))
    one_of("drop_incomplete", drop_incomplete, (True, False))
    one_of("phylogeny", phylogeny, (True, False))
    options = Options.checked(priors, standardize, draws, chains, iterations, seed, threads, progress)
    options = replace(
        options,
        sample_effects=method == "ep" if sample_effects is None else bool(sample_effects),
        client=checked_client(client),
        checkpoint=checkpoint,
    )
    truncation = None if truncation is None else whole("truncation", truncation, least=2)
    if method == "ep" and (truncation or options.priors.gamma_mean or options.priors.gamma_shape):
        raise InputError("truncation, gamma_mean and gamma_shape belong to method='laplace'.")
    if method == "laplace" and sample_effects:
        raise InputError(
            "method='laplace' has no sample effects. Its counterpart is fit.associations(prior='common')."
        )
    if min_prevalence is not None:
        options = replace(
            options, min_prevalence=whole("min_prevalence", min_prevalence, most=MAX_MIN_PREVALENCE)
        )
    learns_law = method == "ep" and tail == "flexible" and options.priors.gamma is None
    if (options.min_prevalence or 1) > 1 and not learns_law:
        raise InputError("min_prevalence needs method='ep' and tail='flexible', with gamma left free.")
    counts = _factor_counts(factors)
    if not isinstance(trait_formula, str | None):
        raise InputError(f"trait_formula must be text, such as '~ size', not {type(trait_formula).__name__}.")
    names = _rank_names(ranks)
    if method == "laplace" and (counts or names or trait_formula or phylogeny or checkpoint):
        raise InputError("factors, trait_formula, ranks, phylogeny and checkpoint need method='ep'.")
    if names and phylogeny:
        raise InputError("ranks and phylogeny=True each say how the species are related. Give one of them.")

    def solve(problem: Problem, team: Workers) -> Solution:
        if method == "laplace":
            from pytrace.fitting import laplace  # few fits need it

            return laplace.solve(problem, truncation, team)
        return ep.solve(problem, tail, team)

    return assemble_fit(
        survey,
        formula,
        options,
        solve,
        method=method,
        tail=tail if method == "ep" else None,
        factors=counts,
        ranks=names,
        phylogeny=bool(phylogeny),
        trait_formula=trait_formula,
        drop_incomplete=bool(drop_incomplete),
    )
