# Time mirt's exploratory graded response model: Rscript mirt.R FILE SCORES N K CYCLES
# All is at its default but the most EM cycles.
# FILE holds the responses as doubles, column by column, and SCORES gets the posterior means likewise.
# The last line printed is the seconds that the fit took, whether it converged, and the version.
arguments <- commandArgs(trailingOnly = TRUE)
numbers <- as.integer(arguments[3:5])
responses <- matrix(readBin(arguments[1], "double", file.size(arguments[1]) / 8), numbers[1])
suppressPackageStartupMessages(library(mirt))

timing <- system.time(
  fit <- mirt(as.data.frame(responses), numbers[2],
    itemtype = "graded", verbose = FALSE, technical = list(NCYCLES = numbers[3])
  )
)
writeBin(as.vector(fscores(fit, rotate = "none")), arguments[2])
cat("\n", timing[["elapsed"]], extract.mirt(fit, "converged"), format(packageVersion("mirt")), "\n")
