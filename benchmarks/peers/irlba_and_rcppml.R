# The CPU seconds of irlba or RcppML with their defaults: METHOD MATRIX RANK DENSE OUTPUT
# OUTPUT gets the seconds and then both factors, as doubles.
suppressMessages(library(Matrix))
given <- commandArgs(trailingOnly = TRUE)
a <- as(readMM(given[2]), if (given[4] == "True") "matrix" else "CsparseMatrix")
rank <- as.integer(given[3])
fit <- function(seed) {
  set.seed(seed)
  if (given[1] == "irlba") {
    found <- irlba::irlba(a, rank)
    list(found$u %*% diag(found$d), found$v)
  } else {
    RcppML::setRcppMLthreads(1)
    found <- RcppML::nmf(a, rank, seed = seed, verbose = FALSE)
    list(found$w %*% diag(found$d), t(found$h))
  }
}
invisible(loadNamespace(given[1]))
output <- file(given[5], "wb")
for (seed in 1:3) {
  seconds <- sum(system.time(factors <- fit(seed))[1:2])
  writeBin(c(seconds, factors[[1]], factors[[2]]), output)
}
close(output)
