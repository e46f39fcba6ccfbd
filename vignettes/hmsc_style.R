# An Hmsc-style analysis of vegan's oribatid mites: Rscript vignettes/hmsc_style.R
library(pytrace)
data(mite, mite.env, package = "vegan")

formula <- ~ SubsDens + WatrCont + Topo + (1 | Substrate)
fit <- trace_fit(mite, XFormula = formula, XData = mite.env, factors = 2, seed = 1)
print(fit)

# Explanatory power, and predictive power.
print(evaluate_fit(fit, by = "prevalence"))
print(evaluate_fit(cross_validate(mite, formula, mite.env, folds = 2, seed = 1), by = "prevalence"))

# What matters, and for whom?
print(round(rowMeans(variance_partition(fit)), 2))
print(names(which(coef(fit, "support")["WatrCont", ] > 0.95)))
print(head(associated_pairs(associations(fit))))

pdf("mites.pdf")
plot(fit, "gradient", "WatrCont")
plot(fit, "coefficients", "WatrCont")
plot(fit, "ordination")
invisible(dev.off())
write_trace(fit, "mites.nc")
