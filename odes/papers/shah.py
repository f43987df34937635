"""Shah and Gupta, system (1)."""

from odes import palette
from odes.model import Model

model = Model(
    "shah",
    title="High and low activity, with screening",
    source="Shah and Gupta, system (1)",
    years=50,
)
PAPER = "Shah and Gupta, sensitivity analysis"
B = model.parameter("B", 460, "people/year", "recruitment (mu x 23,000)")
mu = model.parameter("mu", 0.02, "1/year", "natural death", PAPER)
delta = model.parameter("delta", 1, "1/year", "death from AIDS", PAPER)
alpha = model.parameter("alpha", 0.1, "1/year", "progression", PAPER)
sigma1 = model.parameter("sigma1", 0.015, "1/year", "screening, high activity", PAPER)
sigma2 = model.parameter("sigma2", 0.015, "1/year", "screening, low activity", PAPER)
beta1 = model.parameter("beta1", 0.47, "probability", "transmission per contact from H_n", PAPER)
beta2 = model.parameter("beta2", 0.47, "probability", "transmission per contact from L_n", PAPER)
beta3 = model.parameter("beta3", 0.47, "probability", "transmission per contact from H_a", PAPER)
c1 = model.parameter("c1", 3, "1/year", "contacts of H_n", PAPER)
c2 = model.parameter("c2", 0.4, "1/year", "contacts of L_n", PAPER)
c3 = model.parameter("c3", 0.6, "1/year", "contacts of H_a", PAPER)

# Activity is assigned at infection, so the susceptibles, and with them the group, are one pool.
S, H_n, L_n, H_a, L_a, A = model.group(
    "everyone",
    "S",
    {
        "H_n": "high activity, unaware",
        "L_n": "low activity, unaware",
        "H_a": "high activity, aware",
        "L_a": "low activity, aware",
        "A": "AIDS",
    },
    colour=palette.EVERYONE,
)
N = S + H_n + L_n + H_a + L_a + A

model.arrival(S, B)
model.move(H_n, H_a, sigma1, "screening")
model.move(L_n, L_a, sigma2, "screening")
model.move([H_n, L_n, H_a, L_a], A, alpha, "progression")
model.departure([S, H_n, L_n, H_a, L_a, A], mu, "death", role="death")
model.departure(A, delta, "AIDS death", role="death")

model.layer("all", [S, H_n, L_n, H_a, L_a])
model.contact(S, H_n, into=H_n, hazard=beta1 * c1 / N, layer="all")
model.contact(S, L_n, into=L_n, hazard=beta2 * c2 / N, layer="all")
model.contact(S, H_a, into=H_n, hazard=beta3 * c3 / N, layer="all")

model.start({S: 22_800, H_n: 100, L_n: 100})
