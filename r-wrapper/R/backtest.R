#' Check forecasts on your own survey
#'
#' Hides some samples, forecasts the new species in them, and compares pytrace and the baselines with the truth.
#'
#' @inheritParams trace_fit
#' @param hide The share of the samples to hide, or the ids of those to hide in a single split.
#' @param by A column of `XData` whose groups are hidden whole.
#' @param latest A column of times: the latest samples are hidden.
#' @param splits The number of random splits.
#' @param TrData Traits, with a row for each species.
#' @return A list of two data frames: each model's `scores`, and all the `forecasts`.
#' @export
backtest <- function(Y, XFormula = NULL, XData = NULL, hide = 0.4, by = NULL, latest = NULL, splits = 10, ...,
                     TrData = NULL, TrFormula = NULL, phyloTree = NULL, # nolint: object_name_linter.
                     phylogeny = !is.null(phyloTree), missing = NULL, drop_incomplete = NULL,
                     na.action = NULL, # nolint: object_name_linter.
                     seed = NULL, progress = interactive()) {
  sets_phylogeny <- !base::missing(phylogeny) || !is.null(phyloTree)
  choices <- fit_choices(XFormula, XData, TrFormula, sets_phylogeny, has_factors = "factors" %in% ...names())
  call_python(
    "backtest",
    survey = survey_parts(Y, XData, taxonomy = NULL, TrData, phyloTree, phylogeny, missing, choices),
    formula = model_formula(XFormula, XData),
    hide = hide,
    by = by,
    latest = latest,
    splits = splits,
    trait_formula = formula_text(TrFormula),
    phylogeny = if (!isFALSE(phylogeny)) phylogeny,
    seed = seed_or_random(seed),
    drop_incomplete = drops_incomplete(drop_incomplete, na.action),
    progress = progress,
    ...
  )
}
