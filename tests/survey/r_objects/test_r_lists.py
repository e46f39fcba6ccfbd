"""Tables in lists, and workspaces that hold much else."""

import contextlib
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pytrace as pt
from pytrace.survey.r_objects.r_tables import bundle
from pytrace.survey.r_objects.r_values import parse
from tests.surveys import advice_from

SCRIPT = r"""
Y <- matrix(c(1, 0, 4, 0, 2, 3), 3, dimnames = list(c("p", "q", "r"), c("ant", "bee")))
env <- data.frame(ph = c(4, 5, 6))
shuffled <- data.frame(ph = c(6, 4, 5), row.names = c("r", "p", "q"))
traits <- data.frame(size = c(9, 2), row.names = c("bee", "ant"))
records <- data.frame(sample = c("r", "p", "r", "q"), species = c("ant", "ant", "bee", "bee"), count = c(4, 1, 3, 2))
keep(gllvm = list(X = env, Y = Y, TR = traits), ade4 = list(env = shuffled, spe = as.data.frame(Y), traits = traits),
     turned = list(abund = t(Y), x = as.matrix(env), trait = traits),
     doubs = list(env = env, fish = Y, traits = traits),
     long = list(comm = records, env = shuffled, traits = traits), long_by_position = list(comm = records, env = env),
     unclear = list(spring = Y, autumn = Y, env = env), both_named = list(Y = Y, abund = Y),
     spare = list(Y = Y, env = env, xy = cbind(env, env)))
one <- list(spe = Y, env = shuffled)
two <- list(spe = Y * 2, deeper = list(env = shuffled + 1))
save(one, file = "one.RData"); save(one, two, file = "two.RData"); save(Y, env, file = "loose.RData")
fitted <- lm(ph ~ 1, env)
save(Y, fitted, file = "with_lm.RData")

nest <- function(start, wrap) Reduce(function(inner, k) wrap(inner), 1:1500, start)
deep_list <- nest(1, list)
deep_call <- nest(quote(a), function(inner) call("+", inner, 1))
deep_environment <- nest(emptyenv(), function(inner) new.env(parent = inner))
deep_attribute <- nest(1, function(inner) structure(1, inner = inner))
long_pairlist <- as.pairlist(1:5000)
compiled <- compiler::cmpfun(function(x) for (k in x) if (k) print(function(y) y + k))
sequence <- 1:2e9
texts <- as.character(1:2e9)
save(deep_list, deep_call, deep_environment, deep_attribute, long_pairlist, compiled, sequence, texts,
     Y, file = "deep.RData")

mixed <- data.frame(a = 1:3, b = c(0.5, NA, 2), c = c(TRUE, FALSE, NA), row.names = rownames(Y))
keep(seeds = lapply(list(mixed, Y, Matrix::Matrix(Y, sparse = TRUE)), serialize, NULL))
saveRDS(`colnames<-`(Y, c("a\\b?\"\n", "b\u00e9")), "ascii", ascii = TRUE)
"""


def totals(survey):
    return survey.total_count.to_dict()


@pytest.mark.parametrize("name", ["gllvm", "ade4", "turned", "doubs", "long"])
def test_a_list_brings_its_covariates_and_traits(written, name):
    survey = pt.read_survey(written / name)
    assert totals(survey) == {"p": 1, "q": 2, "r": 7}
    assert survey.samples["ph"].to_dict() == {"p": 4, "q": 5, "r": 6}
    assert survey.traits["size"].to_dict() == {"ant": 2, "bee": 9}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("unclear", "'spring', 'autumn', 'env'"),
        ("both_named", "'Y', 'abund'"),
        ("loose.RData", "'Y', 'env'"),
        ("two.RData#spe", r"'one\$spe', 'two\$spe'"),
        ("two.RData", r"'one\$spe', 'one\$env', 'two\$spe'"),
        ("one.RData#abund", "no table 'abund'"),
    ],
)
def test_an_unclear_choice_names_the_members(written, name, cause):
    with pytest.raises(pt.InputError, match=cause):
        pt.read_survey(written / name)


@pytest.mark.parametrize(
    ("counts", "samples", "total", "ph"),
    [
        ("one.RData#spe", "one.RData#env", 7, 6),
        ("two.RData#two$spe", "two.RData#two$deeper$env", 14, 7),
        ("two.RData#one", None, 7, 6),
        ("one.RData", None, 7, 6),
    ],
)
def test_a_path_chooses_a_member(written, counts, samples, total, ph):
    survey = pt.read_survey(written / counts, samples and written / samples)
    assert (survey.total_count["r"], survey.samples["ph"]["r"]) == (total, ph)


@pytest.mark.parametrize(
    ("name", "cause"), [("spare", "'xy' not used"), ("long_by_position", "'env'.*not used")]
)
def test_members_that_are_not_used_are_named(written, name, cause):
    with pytest.warns(pt.TraceWarning, match=cause):
        assert totals(pt.read_survey(written / name)) == {"p": 1, "q": 2, "r": 7}


@pytest.mark.parametrize("name", ["deep.RData", "with_lm.RData"])
def test_other_objects_are_passed_over(written, name):
    assert totals(pt.read_survey(written / name, species_in="columns")) == {"p": 1, "q": 2, "r": 7}


def test_escapes_in_a_text_file(written):
    survey = pt.read_survey(written / "ascii", species_in="columns")
    assert list(survey.presence["species"].values) == ['a\\b?"\n', "bé"]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(0, 2), st.lists(st.tuples(st.integers(14, 2000), st.integers(0, 255)), max_size=3))
def test_a_damaged_object_is_read_or_refused(written, which, changes):
    seeds = parse(gzip.decompress((written / "seeds").read_bytes()), "it")[""].data
    data = np.frombuffer(seeds[which].data, np.uint8).copy()
    for position, byte in changes:
        data[position % len(data)] = byte
    with contextlib.suppress(pt.InputError):
        found, _ = advice_from(lambda: bundle(parse(data.tobytes(), "it")[""], "it"))
        assert max(found.counts.values.shape) <= 1_000_100
