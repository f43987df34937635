"""Two sexes, each with risk classes and stages: a model of a size that is published."""

from odes import Model


def declare(classes, stages):
    model = Model("risk classes", years=40)
    mu, beta = model.parameter("mu", 0.03, "1/year"), model.parameter("beta", 0.03, "1/year")
    like = model.parameter("like", 0.3, "probability")
    acts = [model.parameter(f"c{r}", 3.0**r, "1/year") for r in range(classes)]
    sizes = [round(10_000 * 3.0**-r / 1.5) for r in range(classes)]
    groups = {
        sex: [
            model.group(f"{sex}{r}", f"S{sex}{r}", {f"I{sex}{r}_{k}": "HIV" for k in range(stages)})
            for r in range(classes)
        ]
        for sex in "mf"
    }
    model.layer("sex", *([x for group in groups[sex] for x in group] for sex in "mf"))
    for own, others in (groups.values(), reversed(groups.values())):
        offered = sum(c * sum(group) for c, group in zip(acts, others))
        for r, (S, *I) in enumerate(own):
            model.arrival(S, mu * sizes[r])
            model.departure([S, *I], mu, "death")
            model.departure(I[-1], stages / 10, "AIDS death")
            for earlier, later in zip(I, I[1:]):
                model.move(earlier, later, stages / 10, "progression")
            for higher, lower in zip(own[r], own[r - 1]) if r else ():
                model.move(higher, lower, 0.05, "turnover")
            for q, group in enumerate(others):
                mix = (1 - like) * acts[q] / offered + (like / sum(group) if q == r else 0)
                model.contact(S, group[1:], into=I[0], hazard=beta * acts[r] * mix, layer="sex")
    start = {group[0]: size for sex in "mf" for group, size in zip(groups[sex], sizes)}
    model.start(start | {groups["f"][-1][1]: 50})
    return model


model = declare(4, 20)  # 168 compartments
