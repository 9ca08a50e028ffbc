# Time mirtjml at its defaults: Rscript mirtjml.R FILE N K THREADS REPEATS
# FILE holds the responses as doubles, column by column. The last line printed is the median number
# of seconds, the loss and the package's version.
arguments <- commandArgs(trailingOnly = TRUE)
numbers <- as.integer(arguments[-1])
responses <- matrix(readBin(arguments[1], "double", file.size(arguments[1]) / 8), numbers[1])
mirtjml::setMIRTthreads(numbers[3])

seconds <- numeric(numbers[4])
for (run in seq_along(seconds)) {
  seconds[run] <- system.time(fit <- mirtjml::mirtjml_expr(responses, numbers[2]))[["elapsed"]]
}
predictors <- cbind(fit$theta_hat, 1) %*% t(cbind(fit$A_hat, fit$d_hat))
loss <- -sum(plogis((2 * responses - 1) * predictors, log.p = TRUE))
cat("\n", median(seconds), sprintf("%.3f", loss), format(packageVersion("mirtjml")), "\n")
