"""Traits and relatives in a fit: from the survey to the engine's arrays, and back to labelled draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pytrace.analysis.relatives.kinship import dividing, from_highest, relatedness_of
from pytrace.analysis.relatives.traits import TraitDesign, no_traits
from pytrace.engine.discovery.commonness import Evidences
from pytrace.engine.model.commonness import Profiles
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.terms import Predictor
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.engine.relatives import trait_effects
from pytrace.engine.relatives.fit import MAX_ROUNDS, RelativesFit, fit_relatives
from pytrace.engine.relatives.learned import Traits
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.errors import InputError, advise
from pytrace.fitting.problem import Borrowed
from pytrace.formula.scaling import Scaling
from pytrace.numerics.arrays import Floats
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.trees.placement import placement_advice

MAX_TRAIT_NUMBERS = 400_000_000
"""Inner nodes and species, times trait columns, times responses squared: 3.2 GB."""
MIN_TRAIT_DRAWS = 500
"""Are made, however few are kept, since the shares that traits explain use their covariance."""
VAGUE_SIGNAL = 0.75
"""The width of a 90% interval. The prior's is 0.9."""
UNSETTLED = (
    f"The species' priors had not settled after {MAX_ROUNDS} rounds, so what is said of traits and relatives is "
    "rough, and the seen species borrow nothing. Try fewer trait columns or covariates."
)


@dataclass(frozen=True)
class Borrowing:
    relatedness: Relatedness
    traits: Traits
    trait_design: TraitDesign | None
    ranks: list[str]
    """From the highest."""
    dividing_ranks: list[str]
    """The parts of the relatedness."""
    phylogeny: bool

    @classmethod
    def of(
        cls, survey: Survey, ranks: Sequence[str] | None, phylogeny: bool, trait_formula: str | None
    ) -> "Borrowing":
        listed = occurrences_of(survey)
        is_seen = listed.prevalence > 0
        relatedness = relatedness_of(survey, ranks, phylogeny)
        if phylogeny and survey.tree is not None:
            for message in placement_advice(survey.tree, listed.species[is_seen]):
                advise(message)
        design = None if trait_formula is None else TraitDesign.of(survey, trait_formula)
        traits = no_traits(int(is_seen.sum()))
        if design is not None and survey.traits is not None:
            traits = design.columns(survey.traits[is_seen])
        ordered = from_highest(survey, ranks) if ranks else []
        return cls(relatedness, traits, design, ordered, dividing(survey, ranks) if ranks else [], phylogeny)

    def check(self, predictor: Predictor, has_fields: bool) -> None:
        responses = predictor.design_size - 1
        has_loadings = predictor.factor_count or has_fields
        if responses == 0 and (self.phylogeny or (self.ranks and not has_loadings)):
            raise InputError("Relatives share their responses, so the formula needs a covariate.")
        size = len(self.relatedness.parent) + len(self.relatedness.node)
        directions = max(responses, predictor.factor_count)
        if size * self.traits.values.shape[1] * directions**2 > MAX_TRAIT_NUMBERS:
            raise InputError(
                "There are too many trait columns and covariates for this many species. Use fewer."
            )

    def _of_traits(
        self, model: Model, found: RelativesFit, scaling: Scaling, rng: np.random.Generator, count: int
    ) -> dict[str, Floats]:
        if self.trait_design is None:
            return {}
        enough = max(count, MIN_TRAIT_DRAWS)
        to_own_units = self.trait_design.to_own_units
        on_alpha = trait_effects.on_commonness(model.intensity, found, self.traits, rng, enough)
        drawn = {"trait_commonness": on_alpha @ to_own_units.T}
        if "responses" in found.blocks:
            to_user = scaling.matrix[1:, 1:]
            effects, slopes = trait_effects.on_responses(model, found, on_alpha, rng)
            drawn["trait_effect"] = to_own_units @ effects @ to_user.T
            drawn["trait_share"] = trait_effects.shares(found, self.traits, effects, slopes, to_user, rng)
        return {name: values[:count] for name, values in drawn.items()}

    def _rank_shares(self, found: RelativesFit) -> dict[str, float]:
        block = found.blocks.get("responses") or found.blocks.get("loadings") or found.blocks["commonness"]
        shares = dict(
            zip(self.dividing_ranks, np.round(block.variances.shares[:-1], 4).tolist(), strict=True)
        )
        return {rank: shares.get(rank, 0.0) for rank in self.ranks}

    def applied(
        self, model: Model, evidences: Evidences, scaling: Scaling, seed: int, count: int
    ) -> Borrowed:
        """With `count` draws of each hyperparameter."""
        species = evidences.pattern_of_species
        profiles = Profiles(*(part[species] for part in evidences.seen.profiles))
        found = fit_relatives(
            model, evidences.seen.posteriors[species], profiles, self.relatedness, self.traits
        )
        rng = generator(seed, Stream.SAMPLER, 1)
        drawn = self._of_traits(model, found, scaling, rng, count)
        advice = [] if found.converged else [UNSETTLED]
        if self.phylogeny:
            signal = found.blocks["responses"].signal()
            drawn["phylogenetic_signal"] = signal.quantiles(rng.random(count))
            lower, upper = signal.quantiles(np.array([0.05, 0.95]))
            if upper - lower > VAGUE_SIGNAL:
                advice.append(
                    f"The survey says little of the phylogenetic signal: its interval, {lower:.2f} to {upper:.2f}, is "
                    "nearly the prior's. It needs more species that differ in their responses, or a more resolved tree."
                )
        return Borrowed(
            model=replace(model, species=found.species) if found.converged else model,
            relatives=found.kept(),
            hyperparameters=drawn,
            diagnostics={"rank_shares": self._rank_shares(found)} if self.ranks else {},
            coords={} if self.trait_design is None else {"trait": self.trait_design.names},
            advice=advice,
        )
