"""Objects that R itself saves, for the tests that read them without it."""

import subprocess

import pytest

from tests.outside import rscript, unavailable

# Debian has neither TreeSummarizedExperiment nor Hmsc, so those objects get their documented slots by hand.
SCRIPT = r"""
suppressMessages({library(ape); library(SummarizedExperiment)})
keep <- function(...) for (name in ...names()) saveRDS(list(...)[[name]], name)
distances <- function(tree, name) write.csv(cophenetic(tree), name, fileEncoding = "UTF-8")

set.seed(1)
tree <- rtree(6, tip.label = c("007", "NA", "Bol\u00e8te (r\u00e9t.): a,b", "it's", "e", "f"))
distances(tree, "tree.csv")
species <- sort(enc2utf8(tree$tip.label), method = "radix")
Y <- matrix(rpois(24, 1), 4, dimnames = list(paste0("s", 1:4), species))
write.csv(Y, "Y.csv", fileEncoding = "UTF-8")
other <- tree
other$tip.label <- paste0("t", 1:6)
keep(phylo = tree, postorder = reorder(tree, "postorder"), one = c(tree), packed = .compressTipLabel(c(tree)),
     two = c(tree, tree), listed = list(Y = Y, tree = tree), matrix = Y, deep = stree(5000, "left"),
     root_edge = `$<-`(tree, "root.edge", 0.5), no_edge = `$<-`(tree, "edge", NULL),
     text_lengths = `$<-`(tree, "edge.length", letters[1:10]))
study <- list(Y = Y, tree = tree)
save(Y, tree, file = "one.RData"); save(tree, other, file = "two.RData"); save(study, file = "list.RData")

model <- function(...) structure(list(Y = Y, studyDesign = data.frame(plot = gl(2, 2)), ...), class = "Hmsc")
keep(hmsc = model(phyloTree = tree, C = vcv(tree)), hmsc_c = model(C = vcv(tree)),
     hmsc_other = model(phyloTree = other))

data(esophagus, package = "phyloseq")
distances(esophagus@phy_tree, "esophagus.csv")
keep(esophagus = esophagus)

plain <- SummarizedExperiment(
  list(clr = t(Y) - 1, counts = Matrix::Matrix(t(Y), sparse = TRUE)),
  rowData = data.frame(Genus = paste0("g__", letters[1:6]), size = 1:6),
  colData = data.frame(soil = factor(c("z", "a", "z", "a"), c("z", "a")))
)
renamed <- plain
dimnames(renamed) <- list(paste0("otu", 1:6), LETTERS[1:4])
ranged <- as(plain, "RangedSummarizedExperiment")
keep(plain = plain, renamed = renamed, ranged = ranged, no_counts = SummarizedExperiment(list(a = t(Y), b = t(Y) * 0)))
save(Y, renamed, file = "beside.RData"); keep(beside = list(Y = Y, renamed = renamed))

with_tree <- setClass(
  "TreeSummarizedExperiment", contains = "RangedSummarizedExperiment", slots = c(rowTree = "ANY", rowLinks = "ANY")
)
linked <- function(nodes, trees = list(phylo = other), which = "phylo") {
  with_tree(ranged, rowTree = trees, rowLinks = DataFrame(nodeNum = nodes, whichTree = which))
}
nodes <- match(species, tree$tip.label)
both <- list(phylo = rtree(6), phylo.1 = other)
small <- list(phylo = read.tree(text = "((a:1,b:2):3,(c:4,e:5):6);"))
keep(tse = linked(nodes), tse_second = linked(nodes, both, "phylo.1"), tse_both = linked(nodes, both, names(both)),
     tse_beyond = linked(nodes + 10), tse_inner = linked(c(1, 1, 7, 3, NA, NA), small))
"""


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """The folder of the files that the script writes."""
    folder = tmp_path_factory.mktemp("saved")
    done = subprocess.run([rscript(), "-"], input=SCRIPT, text=True, cwd=folder, capture_output=True)
    if "there is no package" in done.stderr:
        unavailable("ape, phyloseq or SummarizedExperiment is not installed")
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def written(request, tmp_path_factory):
    """The folder of the files that the test module's own SCRIPT writes."""
    folder = tmp_path_factory.mktemp("written")
    keep = "keep <- function(...) for (name in ...names()) saveRDS(list(...)[[name]], name)\n"
    script = keep + request.module.SCRIPT
    done = subprocess.run([rscript(), "-"], input=script, text=True, cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stderr
    return folder
