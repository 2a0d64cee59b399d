# R's BayesFactor on the tables in a folder. "models" prints each design's log Bayes factor against the intercept, with
# its error; "anova" prints the seconds of anovaBF at its defaults, and its worst error.
suppressPackageStartupMessages(library(BayesFactor))
options(BFprogress = FALSE)
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(name) {
  table <- read.csv(file.path(arguments[2], paste0(name, ".csv")))
  for (column in intersect(c("a", "b", "c", "id"), names(table))) table[[column]] <- factor(table[[column]])
  table
}
set.seed(0)
if (arguments[1] == "anova") {
  table <- read("anova")
  for (run in 1:3) {
    seconds <- system.time(found <- anovaBF(y ~ a * b * c + id, table, whichRandom = "id"))[["elapsed"]]
    cat("run", seconds, max(extractBF(found)$error), "\n")
  }
} else {
  formulas <- readLines(file.path(arguments[2], "formulas.txt"))
  more <- as.integer(arguments[-(1:2)])  # the iterations, and then the designs to run
  for (k in if (length(more)) more[-1] else seq_along(formulas)) {
    once <- function(run) {
      found <- lmBF(as.formula(formulas[k]), read(k), whichRandom = "id", iterations = c(more, 10000)[1])
      extractBF(found, logbf = TRUE)
    }
    runs <- do.call(rbind, lapply(1:4, once))
    cat("run", format(mean(runs$bf), digits = 12), max(sqrt(mean(runs$error^2)), sd(runs$bf)) / 2, "\n")
  }
}
