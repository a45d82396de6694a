# Writes imputed.csv, and R's answers to a reviewer's questions: Rscript tests/reference/questions.R
# It needs survival, MASS, nnet, lme4, emmeans, pROC, mice, broom.mixed and jsonlite. The tests need none of them.
suppressMessages(for (name in c("survival", "MASS", "nnet", "lme4", "splines", "emmeans", "pROC", "mice", "broom.mixed", "jsonlite"))
  library(name, character.only = TRUE))
setwd("tests/reference")
d <- read.csv("trial.csv", stringsAsFactors = TRUE)
d$site <- rep(1:3, each = 60)  # The blocks of --agents 3.
exact <- glm.control(epsilon = 1e-14, maxit = 100)

# For each model: abnet's settings, and the same fit in R, for any right-hand side.
model <- function(left, family, fit, more = "", in_r = more) list(
  settings = function(right) list(formula = paste(left, "~", right, more), family = family),
  fit = function(right, data = d) eval(bquote(.(fit)(.(as.formula(paste(left, "~", right, in_r))), data))))
by_glm <- function(family) function(f, data) do.call(glm, list(f, family, data, control = exact))
by_cox <- function(f, data) do.call(coxph, list(f, data, eps = 1e-11, toler.chol = 1e-13, iter.max = 100))
models <- list(
  logistic = model("died", "logistic", by_glm(binomial)),
  probit = model("cbind(cases, trials - cases)", "probit", by_glm(binomial("probit"))),
  linear = model("cost", "linear", function(f, data) do.call(lm, list(f, data))),
  poisson = model("visits", "poisson", by_glm(poisson), "+ offset(log(years))"),
  quasipoisson = model("visits", "quasipoisson", by_glm(quasipoisson)),
  negbin = model("visits", "negbin", function(f, data) do.call(glm.nb, list(f, data, control = glm.control(1e-12, 100)))),
  cox = model("Surv(days, died)", "cox", by_cox, "", "+ strata(site)"),
  weibull = model("Surv(days, died)", "weibull", function(f, data) do.call(survreg, list(f, data, rel.tolerance = 1e-13))),
  clogit = model("died", "clogit", function(f, data) do.call(clogit, list(f, data)), "+ strata(ward)"),
  ordinal = model('factor(grade, levels = c("low", "mid", "top"))', "ordinal",
                  function(f, data) do.call(polr, list(f, data, Hess = TRUE, control = list(reltol = 1e-16, maxit = 1000)))),
  multinomial = model("grade", "multinomial",
                      function(f, data) do.call(multinom, list(f, data, reltol = 1e-16, maxit = 2000, trace = FALSE, Hess = TRUE))),
  mixed = model("cost", "linear", function(f, data) do.call(lmer, list(f, data, REML = FALSE)), "+ (1 | ward)"))

spline <- "ns(age, knots = c(50, 60), Boundary.knots = c(40, 70))"
by_hand <- function(fit, right, rows) {
  frame <- model.frame(paste("~", right), d)
  x <- model.matrix(terms(frame), model.frame(terms(frame), rows, xlev = .getXlevels(terms(frame), frame)))
  b <- if (inherits(fit, "merMod")) fixef(fit) else if (is.matrix(coef(fit))) coef(fit)["top", ] else coef(fit)
  change <- (x[1, ] - x[2, ])[names(b)]
  v <- if (inherits(fit, "multinom")) paste0("top:", names(b)) else names(b)
  list(estimate = sum(change * b), std_error = sqrt(drop(change %*% as.matrix(vcov(fit))[v, v] %*% change)))
}
right <- paste(spline, "* sex + log(dose) * arm + poly(w, 2)")
rows <- data.frame(age = c(68, 45), sex = "m", dose = mean(d$dose), arm = c("c", "a"), w = c(1, 2))
contrasts <- lapply(models, function(m) c(list(settings = m$settings(right)), by_hand(m$fit(right), right, rows)))
for (name in c("logistic", "linear")) {
  grid <- emmeans(models[[name]]$fit(right), ~ arm, at = list(sex = "m"), data = d)
  found <- summary(contrast(grid, list(c(-1, 0, 1))), infer = TRUE)
  contrasts[[name]]$emmeans <- setNames(as.list(found[c(2, 3, 5, 6, 8)]), c("estimate", "std_error", "lower", "upper", "p_value"))
}

small <- "age + arm"
large <- paste(spline, "+ arm * sex")
tests <- lapply(names(models), function(name) {
  fits <- lapply(c(small, large), models[[name]]$fit)
  is_f <- name %in% c("linear", "quasipoisson")
  table <- if (inherits(fits[[1]], "negbin") || !inherits(fits[[1]], c("lm", "glm"))) anova(fits[[1]], fits[[2]]) else
    anova(fits[[1]], fits[[2]], test = if (is_f) "F" else "Chisq")
  column <- intersect(c("F", "Chisq", "LR stat.", "Deviance"), names(table))[1]
  list(small = models[[name]]$settings(small), large = models[[name]]$settings(large),
       statistic = table[[column]][2], p_value = table[[ncol(table)]][2])
})
names(tests) <- names(models)

f <- died ~ age + log(dose) + arm
z <- numeric(nrow(d))
for (k in 1:3) z[d$site == k] <- predict(glm(f, binomial, d[d$site != k, ], control = exact), d[d$site == k, ])
intervals <- lapply(list(1, 2, 3, 1:3), function(sites) {
  y <- d$died[d$site %in% sites]; score <- z[d$site %in% sites]
  list(events = sum(y), auc = as.numeric(ci.auc(y, score, direction = "<", quiet = TRUE))[c(1, 3)],
       calibration_intercept = c(confint.default(glm(y ~ offset(score), binomial, control = exact))),
       calibration_slope = unname(confint.default(glm(y ~ score, binomial, control = exact))[2, ]))
})

set.seed(2018)
holed <- d[, c("age", "dose", "arm", "years", "ward", "trials", "died", "cases", "visits", "cost", "days", "grade")]
for (column in c("age", "arm")) holed[sample(nrow(d), 35), column] <- NA
long <- do.call(rbind, lapply(1:3, function(k) {
  own <- complete(mice(holed[d$site == k, ], m = 4, printFlag = FALSE), "long", include = TRUE)
  own$.id <- own$.id + 60 * (k - 1)
  own
}))
write.csv(long[order(long$.imp, long$.id), ], "imputed.csv", row.names = FALSE, quote = FALSE)
long$site <- (long$.id - 1) %/% 60 + 1
right <- "age + log(dose) + arm"
pooled <- lapply(models, function(m) {
  pool <- pool(as.mira(lapply(1:4, function(k) m$fit(right, long[long$.imp == k, ]))))
  table <- summary(pool, type = "all", conf.int = TRUE)
  table <- table[!grepl("\\||Log\\(scale", table$term), ]
  list(settings = m$settings(right), coefficients = table$estimate, standard_errors = table$std.error,
       degrees_of_freedom = table$df, missing_information = table$fmi, p_values = table$p.value, lower = table[["2.5 %"]])
})

answers <- list(contrast = contrasts, anova = tests, intervals = intervals, imputation = pooled)
writeLines(toJSON(answers, auto_unbox = TRUE, digits = 10), "questions.json")
