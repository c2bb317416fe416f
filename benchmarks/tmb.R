# Fits tables with a TMB template: Rscript tmb.R JOB.json ANSWER.json, in the template's folder.
# The clock covers MakeADFun and nlminb. It leaves out starting R, reading the tables, and standard errors.
suppressPackageStartupMessages(library(TMB))
paths <- commandArgs(trailingOnly = TRUE)
job <- jsonlite::read_json(paths[1], simplifyVector = TRUE, simplifyDataFrame = FALSE)
clock <- function() as.numeric(Sys.time())

if (!file.exists("compile.seconds")) {
  began <- clock()
  compile("model.cpp", flags = "-O2", framework = "TMBad")
  cat(clock() - began, "\n", file = "compile.seconds")
}
dyn.load(dynlib("model"))

answers <- list()
for (table in job$tables) {
  effects <- matrix(job$centres, nrow(table$spans), length(job$centres), byrow = TRUE)
  invisible(gc())
  began <- clock()
  likelihood <- MakeADFun(table, list(theta = job$start, U = effects), random = "U", DLL = "model", silent = TRUE)
  found <- try(suppressWarnings(nlminb(likelihood$par, likelihood$fn, likelihood$gr)), silent = TRUE)
  loglik <- if (inherits(found, "try-error")) NaN else -found$objective
  answers[[length(answers) + 1]] <- list(seconds = clock() - began, loglik = loglik)
  FreeADFun(likelihood)
}
jsonlite::write_json(answers, paths[2], auto_unbox = TRUE, digits = NA, na = "string")
