# In cells. These are the rows of the tiles in pytrace/analysis/maps/tiles.py, so that both give the same numbers.
max_tile_side <- 150

# The first row and the number of rows of each block.
row_blocks <- function(n_rows) {
  count <- ceiling(n_rows / max_tile_side)
  ends <- (0:count * n_rows) %/% count
  data.frame(row = ends[-length(ends)] + 1, nrows = diff(ends))
}

checked_raster <- function(grid, fit) {
  if (!requireNamespace("terra", quietly = TRUE)) {
    fail("trace_map() needs the package terra.")
  }
  if (is.character(grid)) {
    if (!all(file.exists(grid))) fail_on_input(paste(toString(grid[!file.exists(grid)]), "does not exist."))
    grid <- terra::rast(normalizePath(grid))
  }
  if (!inherits(grid, "SpatRaster")) {
    fail_on_input("grid must be a SpatRaster from terra, or a raster file. For a table, use predict() or richness().")
  }
  if (terra::hasValues(grid) && anyDuplicated(names(grid))) {
    fail_on_input(paste("Each layer needs a name of its own, and these are", toString(names(grid))))
  }
  has_both <- !is.null(fit$crs) && nzchar(terra::crs(grid))
  has_own_coordinates <- length(lacking_axes(grid, fit$formula)) == 0
  if (has_both && !has_own_coordinates && !is_same_crs(terra::crs(grid), fit$crs)) {
    fail_on_input("The grid's CRS is not that of the fitted coordinates. Use terra::project(grid, fit$crs).")
  }
  grid
}

# By what the coordinates mean, since one system can be written in many ways.
is_same_crs <- function(one, other) {
  as_proj <- function(crs) terra::crs(terra::rast(crs = crs), proj = TRUE)
  identical(one, other) || (nzchar(as_proj(one)) && as_proj(one) == as_proj(other))
}

# A data frame with a row for each cell of these rows.
read_cells <- function(grid, block) {
  if (!terra::hasValues(grid)) {
    return(data.frame(row.names = seq_len(block$nrows * terra::ncol(grid))))
  }
  cells <- as.data.frame(terra::values(grid, mat = TRUE, row = block$row, nrows = block$nrows) + 0)
  stats::setNames(cells, names(grid))
}

# For each categorical layer, its codes and their labels.
categories_of <- function(grid) {
  tables <- stats::setNames(terra::levels(grid), names(grid))[terra::is.factor(grid)]
  as_pairs <- function(table) data.frame(code = as.numeric(table[[1]]), label = as.character(table[[2]]))
  if (length(tables) == 0) NULL else lapply(tables, as_pairs)
}

# Dates cross as text, which Python reads by the type of the fitted column. A time goes as its instant in UTC.
plain_constants <- function(constants) {
  constants <- as.list(constants)
  if (!all_named(constants)) {
    fail_on_input("constants must be named, as in list(year = 2024).")
  }
  as_text <- function(value) {
    if (inherits(value, "POSIXt")) value <- format(as.POSIXct(value), "%Y-%m-%dT%H:%M:%OS6Z", tz = "UTC")
    if (is.factor(value) || inherits(value, "Date")) as.character(value) else value
  }
  if (length(constants) == 0) NULL else lapply(constants, as_text)
}

# Each piece of advice is given once, however many blocks bring it.
with_advice_once <- function(code) {
  given <- character()
  withCallingHandlers(code, trace_warning = function(advice) {
    if (conditionMessage(advice) %in% given) invokeRestart("muffleWarning")
    given <<- c(given, conditionMessage(advice))
  })
}

# Writes map_block(block) for each block of rows. terra keeps the result in memory, or in a temporary file if large.
write_blocks <- function(grid, map_block, progress) {
  blocks <- row_blocks(terra::nrow(grid))
  bar <- if (progress) utils::txtProgressBar(0, nrow(blocks), style = 3)
  if (progress) on.exit(close(bar))
  for (k in seq_len(nrow(blocks))) {
    layers <- map_block(blocks[k, ])
    if (k == 1) {
      result <- terra::rast(grid, nlyrs = ncol(layers), names = names(layers))
      terra::writeStart(result, filename = "", datatype = "FLT8S", progress = 0)
    }
    terra::writeValues(result, unlist(layers, use.names = FALSE), blocks$row[k], blocks$nrows[k])
    if (progress) utils::setTxtProgressBar(bar, k)
  }
  terra::writeStop(result)
}

#' Map richness, new species and occurrence
#'
#' Predicts what one new sample would hold in each cell of a raster. The raster is read some rows at a time, so it
#' may be larger than memory.
#'
#' The cells' centres supply the coordinates of `spatial()`. Categorical layers are matched to the fitted levels by
#' their labels. Without a layer for a random level, each cell is in a new unit.
#'
#' @param fit A fit.
#' @param grid A `SpatRaster` from terra, or a file that terra reads, with a named layer for each covariate.
#' @param species Ids of species whose probabilities to add.
#' @param constants A named list of values that hold in every cell, such as `list(year = 2024)`.
#' @param level The probability that the limits hold.
#' @param progress Whether to show a progress bar.
#' @return A `SpatRaster` with the grid's cells and CRS. `richness` is the expected number of species, unseen ones
#'   included, and `new_species` the expected number that no fitted sample had. Each has a `_lower` and an `_upper`
#'   limit, which are for that expectation. `extrapolation` is 1 where a covariate is outside its fitted range or no
#'   sampled place is near. Each species adds `probability_`, `probability_lower_` and `probability_upper_`, followed by
#'   its id. A cell with a missing covariate is missing in every layer.
#' @seealso [richness()], [discover()] and [predict.trace_fit()], for tables and sf points.
#' @examples
#' \dontrun{
#' fit <- trace_fit(Y, ~ elevation + spatial(x, y), XData = points)
#' map <- trace_map(fit, terra::rast("elevation.tif"))
#' terra::plot(map[["new_species"]])
#' }
#' @export
trace_map <- function(fit, grid, species = NULL, constants = NULL, level = 0.9, progress = interactive()) {
  archive <- archive_of(fit)
  grid <- checked_raster(grid, fit)
  constants <- plain_constants(constants)
  counts <- c(mapped = 0, extrapolated = 0)
  map_block <- function(block) {
    layers <- call_python(
      "map_rows",
      fit = archive,
      cells = read_cells(grid, block),
      categories = categories_of(grid),
      x = terra::xFromCol(grid, seq_len(terra::ncol(grid))),
      y = terra::yFromRow(grid, block$row - 1 + seq_len(block$nrows)),
      is_lonlat = if (nzchar(terra::crs(grid))) terra::is.lonlat(grid),
      species = species,
      constants = constants,
      level = level
    )
    counts <<- counts + c(sum(!is.na(layers$extrapolation)), sum(layers$extrapolation, na.rm = TRUE))
    layers
  }
  result <- with_advice_once(write_blocks(grid, map_block, progress))
  advice <- call_python("map_advice", mapped = counts[["mapped"]], extrapolated = counts[["extrapolated"]])
  if (!is.null(advice)) advise(advice)
  result
}
