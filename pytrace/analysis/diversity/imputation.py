"""What a full search would have found in the cells that were not assessed."""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from pytrace.analysis.forecasts.rates import expected_singletons
from pytrace.engine.prediction.draws import Draws, Stream, generator
from pytrace.engine.prediction.occurrence import species_spans
from pytrace.engine.prediction.samples import fitted_samples
from pytrace.numerics.workers import Workers
from pytrace.record.record import Record

IMPUTATIONS = 20
"""Tables with their missing cells filled in. Their mean adds a twentieth to the variance that the cells give."""


def _imputed_cells(record: Record, draws: Draws) -> list[csr_array]:
    """(sample, species), for each draw: the presences among the seen species' missing cells."""
    missing = record.occurrences.missing
    samples = fitted_samples(record.model)
    offsets = draws.offsets(samples, whole=True)
    parts: list[list[csr_array]] = [[] for _ in range(len(draws))]
    for block in species_spans(record.model, len(samples) * len(draws)):
        found = np.zeros((len(samples), block.stop - block.start, len(draws)), bool)
        if missing[:, block].nnz:
            found = (draws.presences(samples, offsets, block) > 0) & missing[:, block].toarray()[:, :, None]
        for draw, blocks in enumerate(parts):
            blocks.append(csr_array(found[:, :, draw]))
    return [csr_array(sparse.hstack(blocks)) for blocks in parts]


def completed_tables(record: Record, seed: int, team: Workers) -> list[csr_array]:
    """(sample, species): the presences. If cells are missing, several draws of what a full search would have found."""
    present = csr_array(record.occurrences.present)
    if record.occurrences.missing.nnz == 0:
        return [present]
    model = record.model
    overlooked = np.empty(len(model.order))  # species that no sample revealed
    overlooked[model.order] = expected_singletons(record, team).rate * (1 - model.searched[model.order])
    rng = generator(seed, Stream.FORECAST)
    one_each = csr_array(sparse.eye_array(len(overlooked), dtype=bool))
    tables = []
    for imputed in _imputed_cells(record, Draws.fresh(model, seed, IMPUTATIONS)):
        unseen = one_each[:, np.repeat(np.arange(len(overlooked)), rng.poisson(overlooked))]
        tables.append(csr_array(sparse.hstack([present + imputed, unseen])))
    return tables
