# One run of bridgesampling, its chain included. The folder holds model.R, data.csv and probe.csv.
suppressMessages({
  library(MCMCpack)
  library(bridgesampling)
})
arguments <- commandArgs(trailingOnly = TRUE)
seed <- as.integer(arguments[2]) + 1
setwd(arguments[1])
data <- unname(as.matrix(read.csv("data.csv", header = FALSE)))
source("model.R")
probe <- scan("probe.csv", quiet = TRUE)
stopifnot(isTRUE(all.equal(log_likelihood(probe[-1]), probe[1], tolerance = 1e-9)))

draws <- 40000
burn_in <- 1000
calls <- 0
log_posterior <- function(p, ...) {
  calls <<- calls + 1
  if (any(p <= lower | p >= upper)) return(-1e300)
  log_likelihood(p) + if (is.na(prior_sd)) -size * log(upper - lower) else sum(dnorm(p, 0, prior_sd, log = TRUE))
}

set.seed(seed)
began <- proc.time()[["elapsed"]]
step <- 2.38 / sqrt(size)  # the usual optimal scaling of a random walk
if (logistic) {  # MCMCpack has this chain in C++
  y <- (data[, 1] + 1) / 2
  x <- data[, -1] * data[, 1]
  chain <- MCMClogit(y ~ x, mcmc = draws, burnin = burn_in, tune = step, B0 = prior_sd^-2, seed = seed)
  calls <- draws + burn_in
} else {
  start <- if (is.na(prior_sd)) runif(size, lower, upper) else rep(0, size)
  invisible(capture.output(chain <- MCMCmetrop1R(
    log_posterior, start, mcmc = draws, burnin = burn_in, tune = step, seed = seed, force.samp = TRUE,
    V = if (is.na(prior_sd)) diag(0.1^2, size)  # a shell has no Hessian to scale the steps by
  )))
}
labels <- paste0("p", seq_len(size))
samples <- matrix(chain, draws, dimnames = list(NULL, labels))
limit <- function(value) setNames(rep(value, size), labels)
fit <- bridge_sampler(
  samples, log_posterior = log_posterior, data = NULL, lb = limit(lower), ub = limit(upper),
  method = "warp3", silent = TRUE
)
cat(sprintf("%.10f %d %.3f\n", fit$logml, calls, proc.time()[["elapsed"]] - began))
