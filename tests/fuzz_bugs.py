"""BUGS models and their data, for fuzz.py to mutate."""

MODELS = [
    """var z[n, 3];
data { for (i in 1:n) { total[i] <- sum(y[i, 1:2]) } }
model {
  phi ~ dunif(0, 1)
  for (k in 1:2) { b[k] ~ dnorm(0, 0.1) T(-5, 5) }
  for (i in 1:n) {
    z[i, 1] <- 1
    logit(p[i]) <- inprod(b, c(1, x[i]))
    for (t in 2:3) {
      z[i, t] ~ dbern(phi * z[i, t - 1])
      y[i, t] ~ dbern(z[i, t] * p[i])
    }
    N[i] ~ dpois(exp(b[1]))
    total[i] ~ dbin(0.5, N[i])
  }
  v <- sum(z[, 3]) / max(N) + step(b[2])
}""",
    """code <- nimbleCode({
  w[1:3] ~ ddirch(rep(1, 3))
  sigma ~ T(dt(0, sigma = 1, df = 3), 0, )
  for (i in 1:n) {
    k[i] ~ dcat(w[1:3])
    x[i] ~ dnorm(ifelse(i > 1, A[1, min(k[i], 2)], 0), sd = sigma)
    again[i, 1:3] ~ dmulti(w[], y[i, 1] + 2)
  }
  v <- mean(again[, 1]) + equals(k[1], 2)
})""",
    """cat("model {
  P[1:2, 1:2] ~ dwish(A[, ], 3)
  m ~ dmnorm(x[1:2], P)
  v <- inverse(P) %*% m
  for (i in 1:n) {
    time[i] ~ dweib(2, exp(m[1]))
    y[i, 2] ~ dinterval(time[i], 1.5)
    y[i, 3] ~ dnegbin(phi(m[2]), pow(2, i))
  }
}", file = "m.txt")""",
]
DATA = [
    '{"n": 3, "x": [0.5, -1, 2], "y": [[1, 0, 1], [1, 1, null], [1, 0, 0]], "A": [[2, 1], [1, 3]]}',
    "n <- 3L\nx <- c(0.5, -1, 2)\ny <- structure(c(1, 1, 1, 0, 1, 0, 1, NA, 0), dim = c(3L, 3L))\n"
    "A <- structure(c(2, 1, 1, 3), .Dim = c(2, 2), .Dimnames = list(NULL, c('a', 'b')))\n",
    "list(n = 3, x = c(0.5, -1, 2), A = structure(.Data = c(2, 1, 1, 3), .Dim = c(2, 2)),\n"
    "y = structure(.Data = c(1, 0, 1, 1, 1, NA, 1, 0, 0), .Dim = c(3, 3)))\n",
]
