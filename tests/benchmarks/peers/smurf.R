# Usage: Rscript smurf.R formula family folds, in the folder that smurf.py has filled.
suppressPackageStartupMessages(library(smurf))
arguments <- commandArgs(trailingOnly = TRUE)
folds <- as.integer(arguments[3])

rows <- read.csv("rows.csv")
rows[-1] <- lapply(rows[-1], factor)
edges <- read.csv("edges.csv")
# smurf's loss is a mean over the rows, where ours is a sum. Its own weights have a mean of 1, and
# it is much slower on smaller ones, so their scale moves into lambda.
to_lam <- nrow(rows) / mean(edges$weight)
edges$weight <- edges$weight / mean(edges$weight)
lambdas <- scan("lams.txt", quiet = TRUE) / to_lam

# smurf lists a nominal factor's pairs by the distance between their levels' indices.
weights <- lapply(setNames(nm = names(rows)[-1]), function(term) {
  own <- edges[edges$term == term, ]
  own$weight[order(own$b - own$a, own$a)]
})

solve <- function(lambda, ...) {
  glmsmurf(as.formula(arguments[1]), family = get(arguments[2])(), data = rows, lambda = lambda,
           pen.weights = c(list(intercept = 0), weights), control = list(ncores = 1, ...))
}

invisible(solve(lambdas[1]))  # the warm-up
set.seed(0)
if (folds > 0) {
  time <- system.time(
    fit <- solve("cv.dev", lambda.vector = lambdas, k = folds, lambda.reest = TRUE)
  )
  fits <- rbind(c(fit$lambda * to_lam, coef(fit)))
} else {
  time <- system.time(fit <- solve("is.aic", lambda.vector = lambdas, reest = FALSE))
  fits <- cbind(lambdas * to_lam, fit$lambda.coefficients)
}

peak <- NaN
if (file.exists("/proc/self/status")) {
  line <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
  peak <- 1024 * as.numeric(gsub("\\D", "", line))
}
cat(time[["user.self"]] + time[["sys.self"]], peak, "\n", file = "cost.txt")
write.table(fits, "fits.txt", row.names = FALSE, col.names = FALSE)
