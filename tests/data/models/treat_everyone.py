"""The structure of Granich and others (2009): transmission falls with a power of prevalence."""

from sympy import exp

from hivabm import Model

model = Model("granich", years=50)
p = lambda n, v: model.parameter(n, v, "1/year")
lam0, alpha, n, b, mu = (
    p("lambda0", 0.36),
    p("alpha", 0.2),
    p("n", 0.5),
    p("b", 0.02),
    p("mu", 0.01),
)
eps, rho, tau, phi, sigma = (
    p("epsilon", 0.2),
    p("rho", 0.15),
    p("tau", 0.8),
    p("phi", 0.015),
    p("sigma", 0.1),
)
S, *X = model.group("adults", "S", {f"{k}{i}": f"{k} stage {i}" for k in "IA" for i in range(1, 5)})
I, A = X[:4], X[4:]
N = S + sum(X)
lam = lam0 * exp(-alpha * (sum(X) / N) ** n)
model.arrival(S, b * N)
model.departure([S, *X], mu, "death")
for Z, r in ((I, rho), (A, sigma)):
    for i in range(3):
        model.move(Z[i], Z[i + 1], r, "progression")
    model.departure(Z[3], r, "AIDS death")
for i, a in zip(I, A):
    model.move(i, a, tau, "ART")
    model.move(a, i, phi, "dropout")
model.layer("all", [S, *X])
model.contact(S, I, into=I[0], hazard=lam / N, layer="all")
model.contact(S, A, into=I[0], hazard=eps * lam / N, layer="all")
model.start({S: 9900, I[0]: 100})
