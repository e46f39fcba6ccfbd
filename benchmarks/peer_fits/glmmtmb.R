# glmmTMB's probit model with random slopes for species, and a covariance of reduced rank among them.
# peers.py runs this in a folder that holds the data, whose columns it has named x1, x2, ...
if (!requireNamespace("glmmTMB", quietly = TRUE)) quit(status = 3)
Y <- as.matrix(read.csv("presence.csv"))
train <- read.csv("train_design.csv")
test <- read.csv("test_design.csv")

cells <- data.frame(present = c(Y), sample = factor(row(Y)), species = factor(col(Y)), train[c(row(Y)), , drop = FALSE])
slopes <- paste(names(train), collapse = " + ")
terms <- c(slopes, sprintf("diag(1 + %s | species)", slopes), "rr(species + 0 | sample, d = 2)")
# The default of 300 iterations is too few for hundreds of loadings.
control <- glmmTMB::glmmTMBControl(optCtrl = list(iter.max = 3000, eval.max = 4000))
time <- system.time(
  model <- glmmTMB::glmmTMB(reformulate(terms, "present"), cells, binomial("probit"), control = control, se = FALSE)
)

# A new sample's factors are integrated out exactly. glmmTMB's predict() would set them to zero.
columns <- c("(Intercept)", names(train))
coefficients <- glmmTMB::fixef(model)$cond[columns] + t(glmmTMB::ranef(model, condVar = FALSE)$cond$species[columns])
variance <- diag(glmmTMB::VarCorr(model)$cond$sample)
predicted <- pnorm(sweep(cbind(1, as.matrix(test)) %*% coefficients, 2, sqrt(1 + variance), "/"))
write.csv(predicted, "predicted.csv", row.names = FALSE)
run <- data.frame(
  version = format(packageVersion("glmmTMB")),
  cpu_seconds = time[["user.self"]] + time[["sys.self"]],
  wall_seconds = time[["elapsed"]],
  note = if (model$fit$convergence == 0) "" else "not converged"
)
write.csv(run, "run.csv", row.names = FALSE)
