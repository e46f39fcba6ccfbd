test_that("fits are ranked by the log loss that cross_validate gives", {
  flat <- fit_of(XFormula = ~1)
  sloped <- fit_of(XFormula = ~depth)
  ranking <- compare_fits(list(flat, "\u00e9 = depth" = sloped), folds = 3, seed = 2)
  expect_s3_class(ranking, "data.frame")
  expect_equal(dimnames(ranking), list(c("\u00e9 = depth", flat$formula), c("log_loss", "difference", "se")))
  expect_equal(ranking$log_loss[2], cross_validate(flat, folds = 3, seed = 2)$log_loss)
  expect_equal(attributes(ranking)[c("units", "n_units")], list(units = "samples", n_units = 30))

  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  drawn <- plot(ranking, level = 0.8)
  expect_equal(drawn$upper, ranking$difference + qt(0.9, attr(ranking, "degrees_of_freedom")) * ranking$se)
  expect_warning(compare_fits(list(flat, sloped), folds = 3, by = "site"), "only 3 groups of site")
})

test_that("what cannot be compared is refused", {
  fit <- fit_of()
  fewer <- fit_of(simulated$Y[-1, ], simulated$XData[-1, ])
  expect_error(compare_fits(fit), "list of at least two", class = "trace_input_error")
  expect_error(compare_fits(list(fit, fit)), "name of its own", class = "trace_input_error")
  expect_error(compare_fits(list(a = fit, b = 1)), "Expected a fit", class = "trace_input_error")
  expect_error(compare_fits(list(a = fit, b = fewer)), "different samples", class = "trace_input_error")
  expect_error(compare_fits(list(a = fit, b = fit), by = "plot"), "'site', 'depth'", class = "trace_input_error")
})

test_that("tables have names beside ids, and are written as they are", {
  taxonomy <- data.frame(genus = paste0("Genus", seq_len(ncol(simulated$Y))), row.names = colnames(simulated$Y))
  fit <- fit_of(taxonomy = taxonomy)
  tables <- trace_tables(fit)
  expect_equal(tables$contents$table, names(tables)[-1])
  rows <- tables$coefficients
  expect_equal(rows$genus, taxonomy[rows$species, "genus"])
  expect_equal(rows$estimate, coef(fit)[cbind(rows$covariate, rows$species)])
  expect_equal(tables$samples$site, simulated$XData$site)

  folder <- tempfile()
  expect_equal(write_tables(fit, folder), folder)
  expect_equal(read.csv(file.path(folder, "coefficients.csv"), encoding = "UTF-8"), rows)
  workbook <- write_tables(fit, tempfile(fileext = ".xlsx"))
  expect_true("xl/workbook.xml" %in% utils::unzip(workbook, list = TRUE)$Name)
  expect_error(write_tables(fit, tempfile(fileext = ".csv")), "must end in .xlsx", class = "trace_input_error")
})
