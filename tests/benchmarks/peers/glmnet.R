# glmnet's lasso path on the steps between levels. Arguments: the family.
# It reads rows.csv and lams.txt, and writes cost.txt and, for Cox, steps.txt.
suppressMessages(library(glmnet))
family <- commandArgs(TRUE)[1]
rows <- read.csv("rows.csv")
factors <- rows[startsWith(names(rows), "x")]
x <- do.call(cbind, lapply(factors, function(codes) 1 * outer(codes, seq_len(max(codes)), ">=")))
y <- if (family == "cox") survival::Surv(rows$time, rows$event) else factor(rows$class)
lambda <- scan("lams.txt", quiet = TRUE) / nrow(x)
run <- function(kept) {
  glmnet(x[kept, ], if (family == "cox") y[kept, ] else y[kept], family, lambda = lambda, standardize = FALSE)
}
options(warn = -1)  # of a default for ties, of which these data have none
invisible(run(1:1000))
seconds <- sum(system.time(fit <- run(seq_len(nrow(x))))[1:2])
peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
write(c(seconds, 1024 * as.numeric(gsub("\\D", "", peak))), "cost.txt")
if (family == "cox") {
  write.table(format(t(as.matrix(fit$beta)), digits = 17), "steps.txt",
              quote = FALSE, row.names = FALSE, col.names = FALSE)
}
