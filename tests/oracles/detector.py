"""The outlier detector in plain dense NumPy, step by step as docs/method.md defines it.

The names follow that page's symbols. It is for small data whose distances do not tie.
"""

from types import SimpleNamespace

import numpy as np
from scipy import stats
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

FOR_FLAGS = (20, 400, 3, np.inf)
FOR_VARIOGRAMS = (-10, 100, 1, 10)


def rsd(z):
    return 1.4826 * np.median(np.abs(z - np.median(z)))


def normal(r, variance):
    return np.exp(-(r**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def student(freedom, r, squared_scale):
    return stats.t.pdf(r, freedom, scale=np.sqrt(squared_scale))


# Ties


def low_ties(z):
    """Its value and its threshold, or None."""
    a, c = np.unique(z, return_counts=True)
    if len(a) <= 6:
        return None
    k = max((k for k in range(len(a) - 5) if c[:k].sum() <= 0.1 * len(z)), key=lambda k: c[k])
    kappa = 1 if c[:k].sum() <= 0.1 * c[k] else 5
    if c[k] < max(4, 0.03 * len(z)) or c[k] < kappa * c[k + 1 : k + 4].max():
        return None
    return a[k], a[k + 1] - min(a[k + 1] - a[k], np.median(np.diff(a[k + 1 : k + 6]))) / 2


def censor(z):
    """The values with thresholds in place of ties, and their sides."""
    censored = z.copy()
    side = np.zeros(len(z), dtype=int)
    low = low_ties(z)
    mirrored = low_ties(-z)
    if low and mirrored and low[1] >= -mirrored[1]:
        return censored, side
    if low:
        censored[z == low[0]] = low[1]
        side[z == low[0]] = -1
    if mirrored:
        censored[z == -mirrored[0]] = -mirrored[1]
        side[z == -mirrored[0]] = 1
    return censored, side


# Neighbours


class Geometry:
    def __init__(self, x):
        x = x - x.min(axis=0)
        x = np.rint(x * (0.987654321 * 2**24 / x.max()))
        d = np.linalg.norm(x[:, None] - x, axis=2)
        self.n = len(x)
        self.near = (d + np.diag(np.full(self.n, np.inf))).argsort(axis=1)[:, :16]
        self.adjacent = self.near[:, :6]
        to_near = np.take_along_axis(d, self.near, axis=1)
        unit = np.quantile(to_near[to_near > 0], 0.9)
        self.x = x / unit
        self.d = d / unit
        self.to_near = to_near / unit
        edges = 1.001 * np.quantile(self.to_near, [0.02, 0.06, 0.125, 0.25, 0.375, 0.5, 0.75])
        labels = (self.to_near[..., None] > edges).sum(axis=2)
        self.classes = [labels == label for label in np.unique(labels)]
        self.h = np.array([self.to_near[pairs].mean() for pairs in self.classes])

    def typical_step(self, z, in_u):
        return np.median(np.abs(z[:, None] - z[self.near[:, :4]])[in_u])

    def groups(self, condition):
        """In the order of their first points. The condition is an (n, n) matrix."""
        is_adjacent = np.zeros((self.n, self.n), dtype=bool)
        np.put_along_axis(is_adjacent, self.adjacent, True, axis=1)
        _, labels = connected_components(is_adjacent & condition, directed=False)
        return [np.flatnonzero(labels == label) for label in dict.fromkeys(labels)]

    def groups_beyond(self, z, level):
        """Of the values over the level, and of those under its negative."""
        is_high = z > level
        is_low = z < -level
        return self.groups(np.outer(is_high, is_high) | np.outer(is_low, is_low))


# The working model


def working_model(geometry, y, u):
    squares = (y[:, None] - y[geometry.near]) ** 2
    every_third = squares.ravel()[::3]
    cap = 1 + 200 * np.median(every_third[every_third > 0])
    pair_weights = u[:, None] * u[geometry.near]
    terms = pair_weights * np.minimum(squares, cap) / 2
    mass = np.array([pair_weights[pairs].sum() for pairs in geometry.classes])
    sums = np.array([terms[pairs].sum() for pairs in geometry.classes])
    gamma = (sums + 0.01 * sums.sum() / mass.sum()) / (mass + 0.01)
    omega = mass / gamma**2 / (mass / gamma**2).sum()

    candidates = []
    for power in (1, 2):
        for a in np.geomspace(20, 0.1, 24):
            shape = 1 - np.exp(-((geometry.h / a) ** power))
            design = np.column_stack([np.ones(len(shape)), shape])
            (c0, c1), error = nnls(design * np.sqrt(omega)[:, None], gamma * np.sqrt(omega))
            last = c0 + c1 * shape[-1]
            model = SimpleNamespace(power=power, a=a, c0=max(c0, 0.01 * last), c1=c1, last=last)
            candidates.append((error**2 + 1e-9 * (omega @ gamma) ** 2 * len(candidates), model))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def krige(geometry, model, y, eta):
    """m, v and R."""
    covariance = model.c1 * np.exp(-((geometry.d / model.a) ** model.power))
    m, v, rss = np.empty((3, geometry.n))
    ones = np.ones(16)
    for i, near in enumerate(geometry.near):
        inverse = np.linalg.inv(covariance[near][:, near] + np.diag(model.c0 + eta[near]))
        k = covariance[i, near]
        precision = ones @ inverse @ ones
        mu = ones @ inverse @ y[near] / precision
        m[i] = mu + k @ inverse @ (y[near] - mu)
        v[i] = model.c0 + model.c1 - k @ inverse @ k + (1 - ones @ inverse @ k) ** 2 / precision
        rss[i] = (y[near] - mu) @ inverse @ (y[near] - mu)
    return m, v, rss


# Hot spots


def hot_spots(geometry, z, in_u):
    signed_excess = (z - np.median(z[in_u])) / rsd(z[in_u])
    e = np.abs(signed_excess)
    in_h = np.zeros(geometry.n, dtype=bool)
    for level in (2, 4, 8):
        for group in geometry.groups_beyond(signed_excess * in_u, level):
            if 5 <= len(group) <= 200 and (e[group] > 5).sum() >= 2:
                in_h[hot_spot_members(geometry, e, group)] = True
    return in_h


def hot_spot_members(geometry, e, group):
    group = group[np.argsort(-e[group])]  # The highest first.
    if e[group[0]] > 5 * e[group[1]]:
        group = group[1:]
    for _ in range(1 + min(len(group) // 7, 3)):
        if len(group) < 5 or e[group[1]] < max(5, 2.5 * e[group[-1]]):
            break
        fits = list(surface_fits(geometry.x[group] - geometry.x[group[0]], np.log(e[group])))
        is_solid = len(set(geometry.adjacent[group[0]]) & set(group)) >= 4
        if is_solid and any(fit.adjusted_r2 >= 0.85 and fit.p < 0.005 for fit in fits):
            return group
        best = min(fits, key=lambda fit: fit.residuals @ fit.residuals)
        group = np.delete(group, np.abs(best.residuals).argmax())
    return []


def surface_fits(offsets, log_e):
    k, dimension = offsets.shape
    distance = np.linalg.norm(offsets, axis=1)
    products = [offsets[:, a] * offsets[:, b] for a in range(dimension) for b in range(a + 1)]
    for terms in ([distance**0.5], [*offsets.T, distance**2], [*offsets.T, *products]):
        freedom = k - 1 - len(terms)
        if freedom >= 3:
            design = np.column_stack([np.ones(k), *terms])
            residuals = log_e - design @ np.linalg.pinv(design) @ log_e
            r2 = 1 - residuals.var() / log_e.var()
            f_ratio = (r2 / len(terms)) / ((1 - r2) / freedom)
            yield SimpleNamespace(
                residuals=residuals,
                adjusted_r2=1 - (1 - r2) * (k - 1) / freedom,
                p=stats.f.sf(f_ratio, len(terms), freedom),
            )


# Patches


def ring_of(geometry, group, likely):
    for count in (10, 16):
        ring = set(geometry.near[list(group), :count].ravel()) - set(group) - likely
        if len(ring) >= max(5, len(group)):
            break
    return list(ring)


def patch_log_odds(members, ring, sigma, delta):
    """From the values of a candidate and of its ring, without the prior."""
    sign = np.sign(members.mean() - np.median(ring))
    e = sign * (members - np.median(ring))
    e_ring = sign * (ring - np.median(ring))
    tau = max(1.4826 * np.median(np.abs(e_ring)), delta)
    e0 = max(2 * tau, np.quantile(e_ring, 0.8))
    if e.min() < 2 * sigma or e.min() <= e0:
        return -np.inf
    log_range = np.log(e.max() / e0)
    hot = log_range ** -(len(e) - 1.0) / (len(e) - 1)
    nodes = np.add.outer(e, tau * np.array([-1, -0.5, 0, 0.5, 1])).ravel()
    theta = np.sort([*nodes, *np.linspace(nodes.min(), nodes.max(), 32)])
    densities = 0.9 * e * student(4, e - theta[:, None], tau**2) + 0.1 / (log_range + 1)
    return np.log(np.trapezoid(densities.prod(axis=1) / theta, theta) / hot)


def find_patches(geometry, z, in_u, in_h):
    """Pairs of members and probability."""
    sigma = rsd(z[in_u])
    delta = geometry.typical_step(z, in_u)
    probability = {}
    for jump in (1, 1.5, 2, 3, 4, 8, 16, 32):
        for group in geometry.groups(np.abs(z[:, None] - z) < (1 + 1e-6) * jump * sigma):
            if 3 <= len(group) <= min(24, geometry.n / 4) and in_u[group].all():
                probability[tuple(group)] = 0
    likely = set()
    for _ in range(3):
        for group in probability:
            ring = ring_of(geometry, group, likely)
            if len(ring) >= max(5, len(group)):
                prior = 0 if likely - set(group) else -2
                log_odds = patch_log_odds(z[list(group)], z[ring], sigma, delta) + prior
                probability[group] = max(probability[group], expit(log_odds))
        likely = points_in_likely(probability.items())
    patches = []
    taken = set()
    for group in sorted(probability, key=lambda group: -round(probability[group], 9)):
        members = sorted(set(group) - taken)
        if probability[group] >= 0.1 and members:
            patches.append((members, probability[group]))
            taken |= set(members)
    return [(members, p) for members, p in patches if not in_h[members].any()]


def points_in_likely(patches):
    return {i for members, probability in patches if probability > 0.5 for i in members}


# The iteration


def scaled_data(geometry, z, side, in_h, patches, slips):
    in_u = side == 0
    centre = np.median(z[in_u])
    gap = np.median(np.diff(np.unique(z[in_u])))
    unit = max(geometry.typical_step(z, in_u), gap)
    y = np.clip((z - centre) / unit, -1e12, 1e12)
    local = np.median(y[geometry.near[:, :8]], axis=1)
    return SimpleNamespace(
        geometry=geometry,
        y=y,
        side=side,
        in_u=in_u,
        in_h=in_h,
        in_j=~np.isin(np.arange(geometry.n), list(points_in_likely(patches))),
        centre=centre,
        unit=unit,
        half_gap=gap / unit / 2,
        local=local,
        s=1.4826 * np.median(np.abs(y[in_u])) + 0.1 + gap / unit / 2,
        local_s=1.4826 * np.median(np.abs(y - local)[in_u]) + 0.1 + gap / unit / 2,
        slips=[((factor * z - centre) / unit, factor) for factor in slips],
    )


def iterate(data, model):
    """The last round's results."""
    geometry = data.geometry
    q = np.abs(data.y - data.local) / (1.5 * data.local_s)
    w = np.where(data.in_h, 1, data.in_j / (1 + np.minimum(q, 1000) ** 12))
    m = data.local
    v = np.full(geometry.n, data.local_s**2)
    for number in range(1, 41):
        y = np.where(w <= 1e-9, m, data.y)
        if number <= 8:
            working = working_model(geometry, y, np.where(data.in_h | ~data.in_u, 1e-6 * w, w))
        m, v, rss = krige(geometry, working, y, eta=v * (1 - w) / np.maximum(w, 1e-9))
        v = np.minimum(v, 4 * (data.s**2 + working.last))
        v0 = max(0.01 * working.last, data.half_gap**2)
        fit = SimpleNamespace(number=number, m=m, v=v, rss=rss, v0=v0, r=data.y - m)
        new_w, fit.log_f, fit.variance = model.update(fit, w)
        fit.w = np.where(data.in_h, 1, new_w * data.in_j)
        if number >= 5 and np.abs(fit.w - w).mean() < 0.001:
            break
        g = np.sqrt(w * fit.w)
        w = fit.w if number <= 2 else np.maximum(g, (g + fit.w) / 2)
    return fit


# The variance function


def scoring_step(beta, features, a, u):
    """`features` is (n, p)."""
    b = a * np.exp(-features @ beta)
    mean_b = max(np.average(b, weights=u), 1e-6)
    ridge = np.diag([0] + [10] * (len(beta) - 1))
    information = features.T @ np.diag(u) @ features + ridge
    xi = np.linalg.solve(information, features.T @ (u * (b / mean_b - 1)) - ridge @ beta)
    if np.abs(xi).max() > 0.5:
        xi *= 0.5 / np.abs(xi).max()
    xi[0] += np.log(mean_b)
    return np.maximum(beta + xi, -30)


def limited(shares):
    return shares * min(1, 0.45 / shares.sum())


# The even model

WIDTHS = [*(8**0.5 * 1.8 ** np.arange(7)), 400, 4000]
COMPONENTS = [
    *((0, width, 0) for width in WIDTHS),
    *((0, width, 1) for width in WIDTHS[:4]),
    *((sign * mu, mu / 3, 0) for sign in (1, -1) for mu in 3.5 * 1.6 ** np.arange(10)),
]


class Even:
    def __init__(self):
        self.beta = np.zeros(2)
        self.shares = np.full(33, 0.1 / 33)

    def fit_variance(self, fit, u, n_steps):
        ell = np.log(fit.v) - np.log(fit.v).mean()
        features = np.column_stack([np.ones(len(ell)), ell])
        for _ in range(n_steps):
            self.beta = scoring_step(self.beta, features, fit.r**2 / fit.v, u)
        factor = np.exp(self.beta[0] + np.clip(self.beta[1] * ell, -2.5, 2.5))
        return np.maximum(fit.v * factor, fit.v0)

    def update(self, fit, w):
        variance = self.fit_variance(fit, w, n_steps=2)
        sd = np.sqrt(np.median(variance))
        r = np.clip(fit.r, -1e4 * sd, 1e4 * sd)
        surplus = np.sum(r > 3 * sd) - np.sum(r < -3 * sd)
        total = np.sum(np.abs(r) > 3 * sd) + 1
        asymmetry = np.clip(abs(surplus) / np.sqrt(total) - 2.5, 0, 1) * (surplus / total) ** 2
        good = normal(r, variance)
        errors = np.empty((33, len(r)))
        for k, (mu, sigma, replaces) in enumerate(COMPONENTS):
            penalty = 0.7
            if mu == 0:
                penalty = 1 - 0.3 * asymmetry
            elif mu * surplus > 0:
                penalty = 0.7 + 0.3 * asymmetry
            errors[k] = penalty * normal(
                r + replaces * fit.m - sd * mu, variance + (sd * sigma) ** 2
            )
        shares = limited(self.shares + 0.002 / 33)
        for _ in range(12):
            f = (1 - shares.sum()) * good + shares @ errors
            shares = limited(shares * (errors / f).mean(axis=1))
        self.shares = shares
        f = (1 - shares.sum()) * good + shares @ errors
        return (1 - shares.sum()) * good / f, np.log(f), variance


# The uneven model


class Uneven:
    def __init__(self, data):
        self.data = data
        self.beta = np.zeros(3)
        self.shares = np.full(3 + len(data.slips), 0.04)
        self.is_code = np.zeros(len(data.y), dtype=bool)
        for side in set(data.side) - {0}:
            ties = data.side == side
            p = ties.mean()
            by_chance = p + 3 * np.sqrt(p * (1 - p) / (3 * ties.sum()))
            self.is_code[ties] = ties[data.geometry.adjacent[ties]].mean() < by_chance

    def good_density(self, fit, w, scale2):
        data = self.data
        adjacent = data.geometry.adjacent
        beyond = stats.t.cdf(-data.side * fit.r / np.sqrt(scale2), 5)
        smooth = np.where(data.in_u, student(5, fit.r, scale2), np.minimum(2 * beyond, 1))
        like_one = np.where(
            data.in_u[:, None],
            student(5, data.y[:, None] - data.y[adjacent], 1.4826**2),
            data.side[:, None] == data.side[adjacent],
        )
        followed = np.where(w > 0.01, w, 0)[adjacent]
        fault = (followed * like_one).sum(axis=1) / np.maximum(followed.sum(axis=1), 1)
        return 0.98 * smooth + 0.02 * fault

    def error_densities(self, fit, scale2):
        data = self.data
        wild = student(1, data.y, 16 * data.s**2) * data.in_u
        swapped = student(10, data.y, data.s**2) * data.in_u
        slips = [student(5, y - fit.m, scale2) * slope * data.in_u for y, slope in data.slips]
        return np.array([wild, swapped, self.is_code, *slips])

    def update(self, fit, w):
        data = self.data
        nu = np.maximum((w * data.in_u)[data.geometry.near].sum(axis=1) - 1, 0)
        typical = np.median((fit.rss / np.maximum(nu, 1))[data.in_u])
        local_v = fit.v * (fit.rss / typical + 8) / (nu + 8)
        level = 2 * np.tanh(fit.m / (1.5 * stats.iqr(data.local[data.in_u])))
        if fit.number == 1:
            level = np.zeros(len(w))
        centred = [feature - feature[data.in_u].mean() for feature in (level, np.log(fit.v))]
        features = np.column_stack([np.ones(len(w)), *centred])
        a = fit.r**2 / local_v
        allowances = np.array([0, 2, 2] + [0] * len(data.slips))
        n_j = data.in_j.sum()

        shares = np.maximum(self.shares, 0.003)
        u = w
        for _ in range(3):
            squares = 6 * a / (5 + a * np.exp(-features @ self.beta))
            self.beta = scoring_step(self.beta, features, squares, u * data.in_u)
            scale2 = np.maximum(local_v * np.exp(features @ self.beta), fit.v0)
            good = self.good_density(fit, w, scale2)
            errors = self.error_densities(fit, scale2)
            for _ in range(4):
                f = (1 - shares.sum()) * good + shares @ errors
                counts = shares * (errors / f)[:, data.in_j].sum(axis=1)
                shares = np.maximum(counts - allowances, 0) / n_j
                shares[0] = max(shares[0], 0.3 / n_j)
                shares[1] = min(shares[1], 0.12)
                shares = limited(shares)
            f = (1 - shares.sum()) * good + shares @ errors
            u = (1 - shares.sum()) * good / f * data.in_j
        self.shares = shares
        return u, np.log(f), 5 * scale2 / 3


# The choice of model


def dependence(data, fit):
    geometry = data.geometry
    adjacent_in_j = [near[data.in_j[near]] for near in geometry.adjacent]
    level = stats.rankdata(fit.m) / geometry.n
    variables = [
        np.array([np.mean(1 - fit.w[near]) if len(near) else 0 for near in adjacent_in_j]),
        level,
        np.abs(level - 0.5),
        stats.rankdata(fit.rss / np.maximum(fit.w[geometry.near].sum(axis=1) - 1, 1)),
        stats.rankdata(fit.m[geometry.adjacent].var(axis=1) / fit.v),
    ]
    rho = np.array([np.corrcoef(1 - fit.w[data.in_j], x[data.in_j])[0, 1] for x in variables])
    return data.in_j.sum() * (rho[0] ** 2 / 1.8 + (rho[1:] ** 2).sum())


def choose(data, alpha):
    """The chosen model's name, and its results."""
    if not data.in_u.all():
        return "uneven", iterate(data, Uneven(data))
    n = len(data.y)
    model = Even()
    even = iterate(data, model)
    clean_variance = model.fit_variance(even, data.in_j * 1.0, n_steps=5)
    clean_log_f = stats.norm.logpdf(even.r, scale=np.sqrt(clean_variance))
    p0 = expit(np.log(n) + (clean_log_f - even.log_f)[data.in_j].sum())
    even.w = (p0 + (1 - p0) * even.w) * data.in_j
    if p0 > 0.5:
        even.variance = clean_variance
        even.log_f = clean_log_f
        return "clean", even

    uneven = iterate(data, Uneven(data))
    n_j = data.in_j.sum()
    lead = (even.log_f - uneven.log_f)[data.in_j].sum() - n_j * np.log(n_j / n)
    disputed = np.mean((np.abs(data.y) < 2 * data.s) & (even.w < 0.5) & (uneven.w >= 0.5))
    needed = alpha[0] + alpha[1] * disputed + alpha[2] * max(dependence(data, even) - 15, 0)
    if (data.in_h & (np.abs(data.y) > 5 * data.s)).any():
        needed += alpha[3]
    return ("even", even) if lead > needed else ("uneven", uneven)


def on_one_scale(geometry, z, side, in_h, patches, alpha, slips=()):
    """The inference."""
    data = scaled_data(geometry, z, side, in_h, patches, slips)
    name, fit = choose(data, alpha)
    probability = 1 - fit.w
    for members, patch_probability in patches:
        if patch_probability > 0.5:
            probability[members] = patch_probability
    expected = data.centre + data.unit * fit.m
    variance = data.unit**2 * fit.variance
    return SimpleNamespace(
        model=name,
        patches=patches,
        in_j=data.in_j,
        weights=fit.w,
        probability=probability,
        expected=expected,
        variance=variance,
        standardized=np.where(side * fit.r < 0, 0, (z - expected) / np.sqrt(variance)),
        log_likelihood=(fit.log_f - data.in_u * np.log(data.unit))[data.in_j].sum(),
    )


# The shifted log scale


def on_log_scale(geometry, z, side, in_h, plain, alpha):
    """The results on that scale, or None if the input's own is kept."""
    in_u = side == 0
    low, median, high = np.quantile(z[in_u], [1 / 8, 1 / 2, 7 / 8])
    down = median - low
    up = high - median
    if not 0.2 < abs(up - down) / (up + down) < 0.999:
        return None
    rate = 1 / down - 1 / up
    t = 1 + (z - median) * rate
    t0 = (min(down, up) / max(down, up)) ** 2
    psi = np.log(np.maximum(t, t0)) + np.minimum(t / t0 - 1, 0)
    side = side * np.sign(rate)
    logs = on_one_scale(geometry, psi, side, in_h, plain.patches, alpha)
    log_jacobian = np.log(abs(rate) / np.maximum(t, t0))[logs.in_j & in_u].sum()
    if logs.log_likelihood + log_jacobian - plain.log_likelihood <= np.log(len(z)):
        return None

    confirmed = []
    for members, probability in plain.patches:
        ring = ring_of(geometry, members, points_in_likely(plain.patches))
        if not ring or abs(np.median(psi[members]) - np.median(psi[ring])) >= 2 * max(
            rsd(psi[in_u]), rsd(psi)
        ):
            confirmed.append((members, probability))
    if confirmed != plain.patches and not any(probability > 0.95 for _, probability in confirmed):
        logs = on_one_scale(geometry, psi, side, in_h, confirmed, alpha)

    is_curved = logs.expected > np.log(t0)
    t = np.where(is_curved, np.exp(logs.expected), t0 * (1 + logs.expected - np.log(t0)))
    logs.expected = median + (t - 1) / rate
    logs.variance = logs.variance * (np.maximum(t, t0) / rate) ** 2
    logs.standardized = logs.standardized * np.sign(rate)
    return logs


def detect(coords, values, alpha=FOR_FLAGS, slips=()):
    """Each row's results, and the names of the `branches` of the method that gave them.

    With `slips`, which are factors, no log scale is tried.
    """
    order = np.lexsort([values, *coords.T[::-1]])
    geometry = Geometry(coords[order])
    z, side = censor(values[order])
    in_h = hot_spots(geometry, z, side == 0)
    patches = find_patches(geometry, z, side == 0, in_h)
    plain = on_one_scale(geometry, z, side, in_h, patches, alpha, slips)
    logs = None if slips else on_log_scale(geometry, z, side, in_h, plain, alpha)
    chosen = logs or plain

    is_taken = {
        chosen.model: True,
        "censored": side.any(),
        "hot spot": in_h.any(),
        "patch": not chosen.in_j.all(),
        "dropped patch": chosen.patches != patches,
        "log": logs is not None,
    }
    by_row = {
        name: getattr(chosen, name)[order.argsort()]
        for name in ("weights", "probability", "expected", "variance", "standardized")
    }
    return SimpleNamespace(branches={name for name in is_taken if is_taken[name]}, **by_row)
