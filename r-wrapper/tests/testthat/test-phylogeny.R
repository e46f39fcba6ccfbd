test_that("phyloTree turns the phylogeny on, and phylogeny = TRUE uses a tree that Y brings", {
  tree <- simulated_tree()
  fit <- fit_of(phyloTree = tree)
  expect_false(isTRUE(all.equal(coef(fit), coef(fit_of()))))
  expect_identical(coef(fit_of(hmsc_model(phyloTree = tree), NULL, phylogeny = TRUE)), coef(fit))
  expect_identical(coef(fit_of(hmsc_model(phyloTree = ape::rtree(3)), NULL, phyloTree = tree)), coef(fit))
  from_phyloseq <- fit_of(with_tree(), NULL, phylogeny = TRUE) # which sorts the species as the tips
  expect_equal(coef(from_phyloseq)[, colnames(simulated$Y)], coef(fit), tolerance = 1e-3)
  from_files <- fit_of(survey_of(tree = tree), simulated$XData, phylogeny = TRUE)
  expect_identical(coef(from_files), coef(fit))
})

test_that("traits and the tree survive saving, reach the draws, and predict a species never seen", {
  need_packages("coda", "posterior")
  tree <- simulated_tree(further = "new")
  traits <- data.frame(size = sin(seq_along(tree$tip.label)), row.names = tree$tip.label)
  expect_warning(fit <- fit_of(phyloTree = tree, TrData = traits, TrFormula = ~size), "'new'")
  new <- simulated$XData[1:2, ]
  predicted <- predict(fit, new, traits = traits, species = c("new", "sp2"))
  expect_identical(colnames(predicted), c("new", "sp2"))
  expect_identical(predict(fit, new, TrData = traits["new", , drop = FALSE]), predicted[, "new", drop = FALSE])
  in_column <- data.frame(species = rownames(traits), size = traits$size)
  expect_identical(predict(fit, new, traits = subset(in_column, species == "new")), predicted[, "new", drop = FALSE])
  expect_error(predict(fit, new, traits = data.frame(size = 1)), "no species names", class = "trace_input_error")

  file <- tempfile()
  saveRDS(fit, file)
  for (kept in list(readRDS(file), read_trace(write_trace(fit, tempfile())))) {
    expect_identical(predict(kept, new, traits = traits, species = c("new", "sp2")), predicted)
  }
  expected <- c("phylogenetic_signal", "trait_effect[size,depth]", "trait_commonness[size]", "trait_share[depth]")
  expect_identical(setdiff(expected, coda::varnames(coda::as.mcmc.list(fit))), character())
  expect_identical(setdiff(expected, posterior::variables(posterior::as_draws(fit))), character())
  expect_match(summary(fit), "phylogen", ignore.case = TRUE)
})

test_that("fitting again keeps the phylogeny", {
  tree <- simulated_tree()
  fit <- fit_of(XFormula = ~depth, phyloTree = tree)
  loss <- function(...) cross_validate(..., folds = 2, seed = 1)$log_loss
  with_phylogeny <- loss(fit)
  without <- loss(fit, phylogeny = FALSE)
  expect_false(with_phylogeny == without)
  expect_equal(loss(simulated$Y, ~depth, simulated$XData, phyloTree = tree, draws = 100), with_phylogeny)
  ranking <- compare_fits(list(tree = fit, none = fit_of(XFormula = ~depth)), folds = 2, seed = 1)
  expect_equal(ranking[c("tree", "none"), "log_loss"], c(with_phylogeny, without), ignore_attr = TRUE)
})
