#' Fit TRACE to a survey
#'
#' Fits a joint species distribution model to every species, however rare. The result is plain R data: it
#' survives [saveRDS()], and can predict in a new R process.
#'
#' @param Y Counts or presences, with samples in rows: a matrix, data frame, tibble, sparse Matrix, or the
#'   result of [read_survey()]. Or a phyloseq object, a SummarizedExperiment or an Hmsc model, which bring their own
#'   tables and tree. A model does not choose the formula, and a warning names its parts that go unused.
#'   Above zero is present. Samples in which nothing was assessed are left out, with a warning.
#' @param XFormula The covariates, such as `~ poly(week, 2) + (1 | site)`. Its variables are columns of `XData`.
#'   By default all of them, or none if `XData` is not given.
#' @param XData A data frame with a row for each sample, matched to `Y` by row names where both have them.
#'   Row numbers are no ids: where they and the order of the rows disagree, a warning says which was followed.
#'   The geometry of sf points supplies the coordinates that the formula names, as in `spatial(x, y)`.
#' @param taxonomy,TrData Ranks and traits, with a row for each species.
#' @param method `"ep"` has no limit on the number of species. `"laplace"` is the paper's truncated recipe.
#' @param priors A named list of hyperparameters to fix: `gamma`, `beta_variance` or `omega`.
#' @param factors The number of latent factors, or a named vector of them by level, as in `c(sample = 1, site = 2)`.
#' @param TrFormula Traits that shape the species' responses and commonness, such as `~ log(size) + guild`.
#'   Without it `TrData` is kept with the fit, but is not in the model.
#' @param ranks Ranks of the taxonomy within which responses are alike.
#' @param ... Further options, by their names in Python: `tail`, `min_prevalence`, `truncation`, `sample_effects`,
#'   `standardize`, `draws`, `chains`, `iterations` and `threads`.
#' @param phyloTree A phylogeny whose tips are named as the species: ape's `phylo`, Newick text or the path of a file,
#'   or a phyloseq object, TreeSummarizedExperiment or Hmsc model that holds one. It may have further tips.
#' @param phylogeny Whether related species respond alike, to a degree that the fit learns. Giving `phyloTree` turns
#'   this on. A tree that `Y` brings is used only with `phylogeny = TRUE`. It cannot be combined with `ranks`.
#' @param missing What `NA` among the counts means: `"absent"`, as after `dplyr::bind_rows()` or a pivot, or
#'   `"unassessed"`. By default it is absent if the table holds no zero, and otherwise unassessed, with a warning
#'   either way.
#' @param drop_incomplete `TRUE` leaves out the samples that lack a covariate which the formula uses, with a warning
#'   that names them. Otherwise a missing covariate is an error.
#' @param na.action `na.omit` is another way to say `drop_incomplete = TRUE`.
#' @param seed Makes the draws repeatable. By default it comes from R's generator, so [set.seed()] works.
#' @param progress Whether to show a progress bar.
#' @return A `trace_fit`: a list with `formula`, `method`, `seed`, `samples`, `coefficients`, `diagnostics`
#'   and the `archive`. Bad input signals a `trace_input_error`, and advice is a `trace_warning`.
#' @seealso [predict.trace_fit()], [discover()], [associations()], [trace_draws()], [write_trace()]
#' @examples
#' \dontrun{
#' data(BCI, BCI.env, package = "vegan")
#' fit <- trace_fit(BCI, XFormula = ~ EnvHet + Stream, XData = BCI.env, seed = 1)
#' summary(fit)
#' }
#' @export
trace_fit <- function(Y, XFormula = NULL, XData = NULL, taxonomy = NULL, TrData = NULL, method = "ep",
                      priors = NULL, factors = 0, TrFormula = NULL, ranks = NULL, ...,
                      phyloTree = NULL, # nolint: object_name_linter.
                      phylogeny = !is.null(phyloTree), missing = NULL, drop_incomplete = NULL,
                      na.action = NULL, # nolint: object_name_linter.
                      seed = NULL, progress = interactive()) {
  choices <- fit_choices(
    XFormula, XData, TrFormula,
    has_phylogeny = !base::missing(phylogeny) || !is.null(phyloTree) || !is.null(ranks),
    has_factors = !base::missing(factors)
  )
  survey <- survey_parts(Y, XData, taxonomy, TrData, phyloTree, phylogeny, missing, choices)
  formula <- model_formula(XFormula, XData)
  fit <- call_python(
    "fit",
    survey = survey,
    formula = formula,
    method = method,
    priors = fixed_priors(priors),
    seed = seed_or_random(seed),
    factors = factor_counts(factors),
    trait_formula = formula_text(TrFormula),
    ranks = ranks,
    phylogeny = if (!isFALSE(phylogeny)) phylogeny,
    drop_incomplete = drops_incomplete(drop_incomplete, na.action),
    progress = progress,
    ...
  )
  fit$crs <- crs_of_coordinates(survey$samples, formula)
  fit
}

#' Describe a fit
#'
#' @param x,object A fit.
#' @param what `"estimate"`, `"sd"`, the 90% interval's `"lower"` or `"upper"` end, or `"support"`, the
#'   probability of being above zero.
#' @param ... Not used.
#' @return `summary()` gives the findings in plain words. `coef()` gives a matrix with covariates in rows and
#'   species in columns, as Hmsc's Beta, on the probit scale and in the covariates' own units.
#' @export
summary.trace_fit <- function(object, ...) {
  structure(call_method(object, "summary"), class = "trace_summary")
}

#' @export
print.trace_summary <- function(x, ...) {
  writeLines(x)
  invisible(x)
}

#' @rdname summary.trace_fit
#' @export
print.trace_fit <- function(x, ...) {
  n_samples <- length(x$samples)
  n_species <- ncol(x$coefficients$estimate)
  convergence <- if (x$diagnostics$converged) "converged" else "NOT CONVERGED"
  notes <- sprintf("Note: %s", x$diagnostics$advice)
  writeLines(c(
    paste("TRACE fit of", x$formula),
    sprintf("%d samples, %d species; method %s; %s.", n_samples, n_species, x$method, convergence),
    strwrap(notes, exdent = 2)
  ))
  invisible(x)
}

#' @rdname summary.trace_fit
#' @importFrom stats coef
#' @export
coef.trace_fit <- function(object, what = c("estimate", "sd", "lower", "upper", "support"), ...) {
  object$coefficients[[match.arg(what)]]
}
