species <- colnames(simulated$Y)

test_that("a tree crosses in every form, and comes back as ape's", {
  tree <- simulated_tree()
  expect_true(all.equal(survey_of(tree = tree)$phyloTree, tree, tolerance = 0))
  tree$tip.label <- sub(" ", "_", tree$tip.label)
  file <- tempfile()
  ape::write.tree(tree, file, digits = 17)
  for (given in list(tree, c(tree), file, readLines(file), hmsc_model(phyloTree = tree))) {
    expect_warning(survey <- survey_of(phyloTree = given), "underscores", class = "trace_warning")
    expect_true(all.equal(survey$phyloTree, simulated_tree()))
  }
  expect_true(all.equal(survey_of(tree = with_tree())$phyloTree, simulated_tree()))
  expect_null(survey_of()$phyloTree)
})

test_that("a deep tree crosses, and a stated root stays", {
  need_packages("ape")
  deep <- ape::stree(5000, "left", tip.label = c(species, seq_len(5000 - length(species))))
  expect_warning(survey <- survey_of(tree = deep), "not in the survey")
  expect_equal(survey$phyloTree$edge, deep$edge)
  star <- sprintf("(%s);", paste0("'", species, "'", collapse = ","))
  expect_false(ape::is.rooted(survey_of(tree = star)$phyloTree))
  expect_true(ape::is.rooted(survey_of(tree = paste("[&R]", star))$phyloTree))
})

test_that("a tree that Y brings does not change a fit, even if it cannot be used", {
  expected <- coef(fit_of())
  expect_equal(coef(fit_of(with_tree(), NULL))[, species], expected) # phyloseq sorts the species as the tips
  expect_identical(coef(fit_of(phyloTree = simulated_tree(), phylogeny = FALSE)), expected)
  expect_warning(fit <- fit_of(hmsc_model(phyloTree = ape::rtree(3)), NULL), "No species has a tip")
  expect_identical(coef(fit), expected)
})

test_that("a SummarizedExperiment is a survey, and its traits alone change nothing", {
  need_packages("SummarizedExperiment")
  experiment <- SummarizedExperiment::SummarizedExperiment(
    list(counts = t(simulated$Y)),
    colData = simulated$XData, rowData = data.frame(size = seq_along(species))
  )
  expect_identical(coef(fit_of(experiment, NULL)), coef(fit_of()))
})

test_that("mistakes with trees are named", {
  tree <- simulated_tree()
  refused <- function(call, message) expect_error(call, message, class = "trace_input_error")
  refused(fit_of(phylogeny = TRUE), "Give it as phyloTree")
  refused(fit_of(tree = tree), "Hmsc's name, phyloTree")
  refused(fit_of(phyloTree = ape::vcv(tree)), "must be ape's phylo.*not matrix")
  refused(fit_of(phyloTree = c(tree, tree)), "holds 2 trees")
  refused(fit_of(phyloTree = "absent.nwk"), "does not exist")
  refused(fit_of(unname(simulated$Y), phyloTree = tree), "Name its columns")
  refused(fit_of(hmsc_model(C = ape::vcv(tree)), NULL, phylogeny = TRUE), "only the correlation matrix C")
  refused(survey_of(tree = tree, phyloTree = tree), "two names for one argument")
  refused(cross_validate(fit_of(), phyloTree = tree), "brings its own data")
})
