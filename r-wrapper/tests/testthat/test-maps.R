need_packages("sf", "terra")

# The depth is missing in the second cell, and the site's codes are not in the order of its levels.
simulated_raster <- function(nrows = 3, ncols = 4, crs = "EPSG:32633") {
  frame <- terra::rast(nrows = nrows, ncols = ncols, xmin = 0, xmax = 800, ymin = 0, ymax = 300, crs = crs)
  depth <- terra::setValues(frame, replace(seq(-1, 1, length.out = nrows * ncols), 2, NA))
  names(depth) <- "depth"
  site <- terra::setValues(frame, rep_len(c(5, 7, 9, 9, 7), nrows * ncols))
  levels(site) <- data.frame(id = c(5, 7, 9), site = c("lower", "upper", "\u00d6land"))
  c(depth, site)
}

simulated_points <- function(samples = simulated$XData) {
  set.seed(2)
  table <- cbind(samples, east = runif(30, 0, 800), north = runif(30, 0, 300))
  list(table = table, points = sf::st_as_sf(table, coords = c("east", "north"), crs = 32633))
}

test_that("a map has the raster's cells, and the table's numbers", {
  fit <- fit_of()
  grid <- simulated_raster(nrows = 151, ncols = 2) # two blocks
  species <- colnames(simulated$Y)[1]
  map <- trace_map(fit, grid, species = species, level = 0.8, progress = FALSE)
  expect_true(terra::compareGeom(map, grid))
  found <- terra::values(map)
  expect_true(all(is.na(found[2, ])))
  cells <- terra::as.data.frame(grid, na.rm = FALSE)[-2, ]
  expect_equal(found[-2, "richness_upper"], richness(fit, cells, level = 0.8)$upper, tolerance = 1e-3)
  expect_equal(found[-2, paste0("probability_", species)], unname(predict(fit, cells)[, species]))
  expect_equal(found[[302, "new_species"]], discover(fit, cells[301, ])$estimate, tolerance = 1e-3)
})

test_that("a file, constants and a single row are taken", {
  fit <- fit_of()
  path <- tempfile(fileext = ".tif")
  terra::writeRaster(simulated_raster(nrows = 1)[["site"]], path)
  found <- terra::values(trace_map(fit, path, constants = list(depth = 0.5), progress = FALSE))
  expected <- richness(fit, data.frame(site = c("lower", "upper", "\u00d6land", "\u00d6land"), depth = 0.5))
  expect_equal(found[, "richness"], expected$estimate, tolerance = 1e-3)
})

test_that("a raster without values is a frame for constants, and advice is given once", {
  XData <- cbind(simulated$XData, day = as.Date("2020-01-01") + 1:30, total_count = 101:130)
  fit <- suppressWarnings(fit_of(XData = XData, XFormula = ~ day + total_count))
  frame <- terra::rast(nrows = 151, ncols = 1)
  day <- as.Date("2020-01-10")
  advice <- capture_warnings(map <- trace_map(fit, frame, constants = list(day = day), progress = FALSE))
  expect_length(grep("median", advice), 1)
  expected <- richness(fit, data.frame(day = day, total_count = 115.5))$estimate
  expect_equal(terra::values(map)[, "richness"], rep(expected, 151))
})

test_that("bad rasters are refused, and a wholly extrapolated one brings advice", {
  fit <- fit_of()
  grid <- simulated_raster()
  expect_error(trace_map(fit, grid[["site"]]), "'depth', which the grid lacks", class = "trace_input_error")
  expect_error(trace_map(fit, c(grid, grid)), "name of its own", class = "trace_input_error")
  expect_error(trace_map(fit, simulated$XData), "SpatRaster", class = "trace_input_error")
  expect_warning(trace_map(fit, grid, constants = list(depth = 99)), "Every cell", class = "trace_warning")
})

test_that("points give their coordinates to the columns that the formula names", {
  given <- simulated_points()
  table_for <- function(formula, ...) pytrace:::with_coordinates(given$points, formula, ...)
  expect_equal(table_for("~ depth + spatial(a, b, factors = 2)")[c("a", "b")], given$table[3:4], ignore_attr = TRUE)
  expect_equal(table_for("~ spatial(utm_n / 1000, utm_e / 1000)")$utm_n, given$table$north)
  expect_equal(table_for("~ depth", blocks = c("x", "y"))$y, given$table$north)
  expect_named(table_for("~ ."), c("site", "depth"))
  # 300 m from the equator is under 0.003 degrees.
  expect_equal(table_for("~ spatial(a, b, lonlat = TRUE)")$b, given$table$north / 110900, tolerance = 0.01)
  expect_equal(table_for("~ latitude")$latitude, given$table$north / 110900, tolerance = 0.01)

  in_degrees <- sf::st_transform(given$points, 4326)
  expect_error(pytrace:::with_coordinates(in_degrees, "~ spatial(x, y)"), "lonlat = TRUE", class = "trace_input_error")
  expect_error(pytrace:::with_coordinates(sf::st_buffer(given$points, 1), "~ x"), "one point")
})

test_that("a fit to points predicts at points in any system, and maps only in its own", {
  given <- simulated_points()
  fit <- suppressWarnings(fit_of(XData = given$points, XFormula = ~ depth + spatial(east, north)))
  from_table <- suppressWarnings(fit_of(XData = given$table, XFormula = ~ depth + spatial(east, north)))
  expect_identical(coef(fit), coef(from_table))
  expect_equal(predict(fit, sf::st_transform(given$points, 4326)), predict(fit, given$table), tolerance = 1e-6)

  grid <- simulated_raster()
  cells <- terra::as.data.frame(grid, xy = TRUE, na.rm = FALSE)[-2, ]
  expected <- richness(fit, data.frame(depth = cells$depth, east = cells$x, north = cells$y))
  expect_equal(terra::values(trace_map(fit, grid))[-2, "richness"], expected$estimate, tolerance = 1e-3)
  expect_error(trace_map(fit, simulated_raster(crs = "EPSG:32634")), "CRS", class = "trace_input_error")
})
