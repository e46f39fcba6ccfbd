#' Read a survey from files
#'
#' Reads wide and long text tables, workbooks, Parquet, and the files of many pipelines and databases. The format
#' and the orientation are recognised from the content.
#'
#' @param path The table of counts.
#' @param samples,taxonomy,traits Files, or data frames, that describe the samples and the species.
#' @param ... For files that leave something open: `layout`, `species_in`, `species_columns`, `min_count`,
#'   `sheet`, `label`, `encoding` and `annotations`, which names the rows and columns of numbers that are no counts
#'   (`""` or `character()` if there are none).
#' @param tree,phyloTree Two names for one argument: a phylogeny, in any form that [trace_fit()] takes. It replaces
#'   a tree inside the file of counts.
#' @param columns Which columns of a long table hold what, as in
#'   `c(sample = "plot", species = "taxon", count = "cover")`. In a list, several columns may name a sample or a
#'   species together: `list(sample = c("plot", "year"), species = "taxon")`. There `count = NULL` makes
#'   every row a presence.
#' @inheritParams trace_fit
#' @param object A result of `read_survey()`.
#' @return A list with a sparse presence matrix `Y`, `XData`, `taxonomy`, `TrData`, each sample's `total_count` of
#'   reads or individuals (`NULL` for a table of presences), and any tree as `phyloTree`, of ape's class `phylo`.
#'   [trace_fit()] takes it as its first argument. `summary()` says how the files were understood, and what they hold.
#' @export
read_survey <- function(path, samples = NULL, taxonomy = NULL, traits = NULL, ..., tree = NULL,
                        phyloTree = NULL, columns = NULL, missing = NULL) { # nolint: object_name_linter.
  if (!requireNamespace("Matrix", quietly = TRUE)) {
    fail("read_survey() needs the package Matrix.")
  }
  file_or_table <- function(x) {
    if (is.character(x)) resolved_path(x) else x
  }
  parts <- call_python(
    "read_survey",
    path = file_or_table(path),
    samples = file_or_table(samples),
    taxonomy = file_or_table(taxonomy),
    traits = file_or_table(traits),
    tree = tree_argument(either_name(tree = tree, phyloTree = phyloTree)),
    columns = columns_by_role(columns),
    missing = missing,
    ...
  )
  ids <- list(rownames(parts$XData), parts$species)
  Y <- Matrix::sparseMatrix(i = parts$i, j = parts$j, x = parts$x, dims = lengths(ids), dimnames = ids)
  tables <- parts[c("XData", "taxonomy", "TrData")]
  total_count <- if (!is.null(parts$total_count)) stats::setNames(parts$total_count, rownames(Y))
  survey <- c(list(Y = Y), tables, list(total_count = total_count), parts["phyloTree"])
  structure(survey, notes = parts$notes, class = "trace_survey")
}

#' @rdname read_survey
#' @export
summary.trace_survey <- function(object, ...) {
  structure(call_python("survey_summary", survey = survey_parts(object)), class = "trace_summary")
}

#' @export
print.trace_survey <- function(x, ...) {
  n_presences <- sum(x$Y, na.rm = TRUE)
  cat(sprintf("Survey: %d samples, %d species, %d presences\n", nrow(x$Y), ncol(x$Y), n_presences))
  invisible(x)
}
