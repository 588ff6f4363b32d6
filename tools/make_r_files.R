# Write the files in tests/data/r, from the root of a checkout: Rscript tools/make_r_files.R
# It needs R 4.5, data.table and arrow. The tests need none of them.
#
# Nearly every file holds the same 60 draws, which draws.csv has as text. The objects of dampack,
# hesim, BCEA, heemod and voi have the classes and the members that those packages give them.

library(data.table)
setwd("tests/data/r")
set.seed(1)

n <- 60
arms <- c("Usual care", "Drug", "Surgery")
p <- round(rbeta(n, 20, 80), 4)
u <- round(rbeta(n, 70, 30), 4)
drawn <- function(means, sd) matrix(rnorm(3 * n, rep(means, each = n), sd), n, dimnames = list(NULL, arms))
cost <- round(drawn(c(8000, 11000, 13000), 600) + 9000 * p, 2)
qaly <- round(drawn(c(0, 0.15, 0.25), 0.07) + 9 * u, 4)
frame <- function(x) data.frame(x, check.names = FALSE)
inputs <- data.frame(p, u)
wide <- cbind(frame(cost), frame(qaly), inputs)
names(wide)[1:6] <- paste(arms, rep(c("cost", "QALY"), each = 3))
long <- data.frame(
  sim = rep(1:n, 3), strategy = factor(rep(arms, each = n), rev(arms)), cost = c(cost), qaly = c(qaly), p, u
)
write.csv(wide, "draws.csv", row.names = FALSE)

# Objects that say what they are

dampack <- function(cost, effect, parameters = inputs) {
  structure(list(
    n_strategies = 3, strategies = arms, n_sim = n, cost = frame(cost), effectiveness = frame(effect),
    other_outcome = NULL, parameters = parameters, parnames = names(parameters), currency = "$"
  ), class = c("psa", "sa"))
}
saveRDS(dampack(cost, qaly), "dampack.rds")

saveRDS(dampack(cost, qaly, data.frame(row.names = 1:n)), "dampack_no_parameters.rds")

# Names that detection would read as increments, losses and results.
sly <- dampack(cost, qaly, data.frame(effect = p, nmb = u, gap = c(NA, p[-1]), form = factor(ifelse(p > 0.2, "a", "b"))))
sly$strategies <- names(sly$cost) <- names(sly$effectiveness) <- c("Delta", "Inc. DALY scheme", "Cases")
saveRDS(sly, "dampack_sly_names.rds")
saveRDS(`class<-`(dampack(cost, qaly), c("dsa_oneway", "sa")), "dampack_one_way.rds")

hesim <- function(dr_costs = 0.03, dr_qalys = 0.03, groups = 1L) {
  rows <- function(x, name, rates) rbindlist(lapply(rates, function(dr) rbindlist(lapply(groups, function(g) {
    value <- c(t(x)) * (if (dr > 0) 1 else 1.5) / g
    setnames(data.table(dr, sample = rep(1:n, each = 3), strategy_id = 1:3, value, grp_id = g), "value", name)
  }))))
  shares <- c(drug = 0.25, care = 0.75, total = 1)
  costs <- rbindlist(lapply(shares, function(x) rows(x * cost, "costs", dr_costs)), idcol = "category")
  qalys <- rows(qaly, "qalys", dr_qalys)
  structure(list(costs = costs, qalys = qalys[sample(.N)]), class = "ce")
}
saveRDS(hesim(), "hesim.rds")
saveRDS(hesim(c(0, 0.03), c(0, 0.03)), "hesim_rates.rds", compress = "xz")
saveRDS(hesim(c(0, 0.04), c(0, 0.015)), "hesim_own_rates.rds", compress = "xz")
saveRDS(hesim(groups = 1:2), "hesim_groups.rds", compress = "xz")
partial <- hesim()
partial$costs <- partial$costs[category != "total"]
saveRDS(partial, "hesim_no_total.rds")

bcea <- structure(list(
  n_sim = n, n_comparators = 3, delta_e = frame(qaly[, -1] - qaly[, 1]), delta_c = frame(cost[, -1] - cost[, 1]),
  k = seq(0, 50000, length.out = n), U = array(0, c(n, 2, 3)), interventions = arms, ref = 2,
  e = unname(qaly), c = unname(cost)
), class = c("bcea", "list"))
saveRDS(bcea, "bcea.rds")
bcea[c("e", "c", "interventions")] <- list(frame(qaly), frame(cost), rev(arms))
saveRDS(bcea, "bcea_named_columns.rds")

states <- data.frame(cost_drug = c(cost) / 2, life_years = 1.3 * c(qaly), .cost = c(cost), .effect = c(qaly))
states <- cbind(states, p, u, .strategy_names = rep(arms, each = n), .index = 1:n)
class(states) <- c("tbl_df", "tbl", "data.frame")
scope <- new.env()
scope$itself <- scope
model <- list(parameters = structure(~ p * 2, .Environment = scope), transition = compiler::cmpfun(function(x) x + 1))
saveRDS(structure(
  list(psa = states, run_model = head(states, 3), model = model, N = n, resamp_par = c("p", "u")),
  class = c("psa", "list")
), "heemod.rds")

outputs <- list(e = qaly[, 3:1], c = cost, k = sort(runif(n, 0, 50000)))
save(outputs, inputs, file = "voi.rda")

base <- dampack(cost, qaly)
dearer <- dampack(2 * cost, qaly)
save(base, dearer, wide, file = "two_analyses.RData")

# Anything else, in each of R's formats

saveRDS(wide, "wide.rds", compress = FALSE)
saveRDS(wide, "wide_bzip2.rds", compress = "bzip2")
saveRDS(wide, "wide_zstd.rds", compress = "zstd")
saveRDS(wide, "wide_ascii.rds", ascii = TRUE)
save(wide, file = "wide_version_2.rda", version = 2, compress = "xz")
native <- file("wide_native.rds", "wb")
invisible(serialize(wide, native, xdr = FALSE))
close(native)

saveRDS(as.data.table(long), "long.rds")
saveRDS(as.list(wide), "vectors.rds")
saveRDS(rbind(as.matrix(`rownames<-`(wide, paste("run", 1:n))), Mean = colMeans(wide)), "matrix.rds")
saveRDS(array(c(cost, qaly), c(n, 3, 2), list(NULL, arms, c("Cost", "QALY"))), "array.rds")
saveRDS(list(daly_model = list(costs = cost, qalys = qaly, p = p, u = u, wtp = 1:n * 500, prior = runif(7))), "nested.rds")
saveRDS(list(m_c = cost, m_e = qaly, settings = data.frame(a = 1:2)), "unknown_names.rds")
saveRDS(cost, "costs.rds")
saveRDS(qaly, "qalys.rds")
saveRDS(list(cost = t(cost), qaly = t(qaly)), "transposed.rds")

setClass("Results", representation(cost = "matrix", effect = "matrix"))
saveRDS(new("Results", cost = cost, effect = qaly), "s4.rds")
saveRDS(list2env(list(cost = cost, effect = qaly), parent = emptyenv()), "environment.rds")

# The function and the promise would leave a file behind, if anything ran them.
workspace <- list2env(list(
  results = wide, fit = glm(u ~ p), huge = 1:2e9, bytes = structure(as.raw(1:3), what = "tag"),
  average = mean, package = as.environment("package:stats"), f = function() file.create("ran")
))
delayedAssign("later", file.create("ran"), assign.env = workspace)
save(list = ls(workspace), envir = workspace, eval.promises = FALSE, file = "workspace.RData", compress = "xz")
# What follows a package's environment refers to earlier objects by numbers that count it.
saveRDS(list(scope = as.environment("package:stats"), cost = frame(cost), effect = frame(qaly)), "package.rds")
bytes <- as.raw(1:3)
save(wide, bytes, file = "raw_in_ascii.RData", ascii = TRUE, compress = TRUE)
saveRDS(function(x) x, "function.rds")

kinds <- data.frame(
  whole = c(1L, NA, 3L), real = c(0.5, NA, Inf), down = 3:1, flag = c(TRUE, NA, FALSE),
  level = factor(c("b", NA, "a")), text = c(iconv("é", "UTF-8", "latin1"), NA, "Δ"),
  deferred = as.character(7:9), day = as.Date("2020-01-31") + 0:2
)
kinds$big <- structure(readBin(as.raw(c(5, rep(0, 14), 128, 0, 0, 0, 0, 1, 0, 0, 0)), "double", 3), class = "integer64")
kinds$pair <- cbind(low = 1:3, high = 4:6)
kinds$fits <- list(1, "a", NULL)
saveRDS(kinds, "kinds.rds")

gaps <- list(cost = round(cost), qaly = qaly)
storage.mode(gaps$cost) <- "integer"
gaps$cost[5, ] <- NA
gaps$qaly[9, ] <- NA
saveRDS(gaps, "gaps.rds")

patients <- data.frame(arm = factor(rep(c("old", "new"), n / 2)), cost = cost[, 1], qaly = qaly[, 1])
write.csv(patients, "patients.csv", row.names = FALSE)
save(patients, n, arms, file = "patients.rda")

# Columns as arrow and lapply leave them, a cohort's totals, and a compiled function within another.
parquet <- tempfile()
arrow::write_parquet(wide, parquet)
saveRDS(arrow::read_parquet(parquet), "arrow.rds")
listed <- wide
listed[c(3, 6, 7)] <- lapply(wide[c(3, 6, 7)], as.list)
saveRDS(listed, "list_columns.rds")
saveRDS(as.list(listed), "list_vectors.rds")
cohort <- transform(states, .n_indiv = 1000, .cost = 1000 * .cost, .effect = 1000 * .effect)
saveRDS(structure(list(psa = cohort, resamp_par = c("p", "u")), class = "psa"), "heemod_cohort.rds")
inner <- compiler::cmpfun(function(x) sapply(x, function(v) Map(function(w) { w * 2 + w * 2 }, v)))
save(inner, wide, file = "inner_function.RData")
saveRDS(dampack(cost, qaly, data.frame(p, u, id = paste0("s", 1:n))), "dampack_ids.rds")
saveRDS(setNames(lapply(1:3, function(k) data.frame(cost = cost[, k], qaly = qaly[, k])), arms), "arms.rds")
parts <- setNames(lapply(1:50, function(i) cost[1:12, ] * 0 + i), paste0("part", 1:50))
saveRDS(c(lapply(parts, function(x) x[rep(1:12, 6), ]), list(m_c = cost, m_e = qaly)), "many_tables.rds")
