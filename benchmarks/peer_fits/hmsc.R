# Hmsc's probit model with latent factors for the samples. peers.py runs this in a folder that holds the data.
if (!requireNamespace("Hmsc", quietly = TRUE)) quit(status = 3)
set.seed(1)
Y <- as.matrix(read.csv("presence.csv"))
train <- read.csv("train_design.csv")
test <- read.csv("test_design.csv")

units <- data.frame(sample = factor(seq_len(nrow(Y))))
level <- Hmsc::setPriors(Hmsc::HmscRandomLevel(units = levels(units$sample)), nfMin = 2, nfMax = 5)
time <- system.time({
  model <- Hmsc::Hmsc(
    Y, XData = train, XFormula = ~ ., distr = "probit", studyDesign = units, ranLevels = list(sample = level)
  )
  model <- Hmsc::sampleMcmc(model, samples = 250, thin = 4, transient = 500, nChains = 1, verbose = 0)
})

# A new sample's factors are integrated out exactly. Hmsc's predict() draws them, which would add noise to its loss.
X <- cbind(1, as.matrix(test))
by_draw <- lapply(Hmsc::poolMcmcChains(model$postList), function(draw) {
  pnorm(sweep(X %*% draw$Beta, 2, sqrt(1 + colSums(draw$Lambda[[1]]^2)), "/"))
})
write.csv(Reduce(`+`, by_draw) / length(by_draw), "predicted.csv", row.names = FALSE)
run <- data.frame(
  version = format(packageVersion("Hmsc")),
  cpu_seconds = time[["user.self"]] + time[["sys.self"]],
  wall_seconds = time[["elapsed"]],
  note = ""
)
write.csv(run, "run.csv", row.names = FALSE)
