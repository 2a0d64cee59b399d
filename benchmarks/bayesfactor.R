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
  for (k in seq_along(formulas)) {
    runs <- replicate(4, extractBF(lmBF(as.formula(formulas[k]), read(k), whichRandom = "id"), logbf = TRUE)[1:2])
    log_bf <- unlist(runs[1, ])
    cat("run", format(mean(log_bf), digits = 12), max(sqrt(mean(unlist(runs[2, ])^2)), sd(log_bf)) / 2, "\n")
  }
}
