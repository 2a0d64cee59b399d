# brms and bridgesampling on a table of y, floor and group. Prints each run's log Z and seconds.
# The first run's time includes compiling the model; the others reuse it.
suppressPackageStartupMessages({library(brms); library(bridgesampling)})
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1])
if (!dir.exists(system.file("include", "boost", package = "BH"))) rstan::rstan_options(boost_lib = "/usr/include")
priors <- c(prior(normal(0, 10), class = b), prior(normal(0, 1), class = sd))
family <- if (length(arguments) > 2) arguments[3] else "gaussian"
if (family == "gaussian") priors <- c(priors, prior(normal(0, 1), class = sigma))

fit <- NULL
for (seed in seq_len(as.integer(arguments[2]))) {
  set.seed(seed)
  began <- proc.time()[["elapsed"]]
  fit <- if (is.null(fit)) {
    brm(y ~ 0 + Intercept + floor + (1 | group), table, family, prior = priors, save_pars = save_pars(all = TRUE),
        seed = seed, refresh = 0, silent = 2)
  } else {
    update(fit, seed = seed, refresh = 0, silent = 2, recompile = FALSE)
  }
  log_z <- bridge_sampler(fit, silent = TRUE, recompile = FALSE)$logml
  cat("run", format(log_z, digits = 12), proc.time()[["elapsed"]] - began, "\n")
}
