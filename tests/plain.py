"""The formulas, slowly and obviously, with loops and inverses. It imports none of the package."""

from itertools import pairwise

import numpy as np
from scipy import integrate, stats


class Sample:
    def __init__(self, time, event, tau, kappa=1):
        self.time, self.event, self.tau, self.kappa = time, event, tau, kappa
        self.steps = sorted(set(time[event & (time <= tau)]))
        self.jumps = {t: self.weight(t) * self.hazard(t) for t in self.steps}

    def at_risk(self, t):
        return np.sum(self.time >= t)

    def hazard(self, t):
        return np.sum(self.event & (self.time == t)) / max(self.at_risk(t), 1)

    def survival(self, t):
        if not hasattr(self, "_factors"):
            self._factors = {s: 1 - self.hazard(s) for s in self.steps}
        return np.prod([factor for s, factor in self._factors.items() if s <= t])

    def area(self, t=0.0):
        edges = [t, *(s for s in self.steps if s > t), self.tau]
        return sum(self.survival(a) * (b - a) for a, b in pairwise(edges))

    def weight(self, t):
        if self.at_risk(t) == 0 or self.hazard(t) == 1:
            return 0.0
        return self.area(t) * len(self.time) / self.at_risk(t) / (1 - self.hazard(t)) ** self.kappa

    def residuals(self, time=None, event=None):
        time, event = (self.time, self.event) if time is None else (time, event)
        return np.array(
            [
                (self.weight(t) if e and t <= self.tau else 0.0)
                - sum(jump for s, jump in self.jumps.items() if s <= t)
                for t, e in zip(time, event, strict=True)
            ]
        )


class Analysis:
    def __init__(self, X, y, tau, kappa=1, center=True, pi=None):
        self.z = z = y["arm"].astype(bool)
        self.n, self.p = len(y), z.mean()
        self.pi = pi = self.p if pi is None else pi
        self.offset = X.mean(axis=0) * center
        self.V = V = X - self.offset
        self.arms = [Sample(y["time"][z == a], y["event"][z == a], tau, kappa) for a in (0, 1)]
        self.H = self.influence(y)
        self.W = (z - pi)[:, None] * V
        self.inverse = np.linalg.inv(pi * (1 - pi) * V.T @ V)
        self.c = self.inverse @ self.W.T @ self.H
        self.estimate = self.arms[1].area() - self.arms[0].area() - np.mean(self.W @ self.c)
        self.std_error = np.sqrt(np.mean((self.H - self.W @ self.c) ** 2) / self.n)

    def influence(self, y):
        H, z = np.zeros(len(y)), y["arm"].astype(bool)
        H[z] = -self.arms[1].residuals(y["time"][z], y["event"][z]) / self.p
        H[~z] = self.arms[0].residuals(y["time"][~z], y["event"][~z]) / (1 - self.p)
        return H

    def arm(self, a):
        """The arm's augmented RMST, its influence, and its β."""
        member, observed, planned = self.z == a, [1 - self.p, self.p][a], [1 - self.pi, self.pi][a]
        m = np.zeros(self.n)
        m[member] = self.arms[a].residuals()
        beta = np.linalg.solve(self.V.T @ self.V / self.n, -(m @ self.V) / member.sum())
        term = (member / planned - 1) * (self.V @ beta)
        return self.arms[a].area() - term.mean(), -m / observed - term, beta

    def corrected(self):
        """The small-sample estimate, standard error and p-value."""
        residuals = np.zeros(self.n)
        for a in (0, 1):
            residuals[self.z == a] = -self.arms[a].residuals()
        rmst, psi = corrected_arms(
            self.V,
            self.z.astype(int),
            residuals,
            [arm.area() for arm in self.arms],
            [1 - self.pi, self.pi],
        )
        estimate, left = rmst[1] - rmst[0], self.n * (psi[1] - psi[0])
        sizes = np.array([np.sum(~self.z), np.sum(self.z)])
        parts = np.array([np.sum(left[self.z == a] ** 2) for a in (0, 1)]) * sizes / (sizes - 1)
        welch = parts.sum() ** 2 / np.sum(parts**2 / (sizes - 1))
        df = welch * (self.n - self.V.shape[1] - 2) / (self.n - 2)
        error = np.sqrt(parts.sum()) / self.n
        r = left * np.where(self.z, sizes[1], -sizes[0]) / self.n
        gamma = np.mean(r**3) * (sizes[1] ** -2.0 - sizes[0] ** -2.0)
        gamma /= (np.mean(r**2) * np.sum(1 / sizes)) ** 1.5
        t = estimate / error
        hall = t + gamma * t**2 / 3 + gamma**2 * t**3 / 27 + gamma / 6
        return estimate, error, 2 * stats.t.sf(abs(hall), df)

    def score(self, X, y):
        H = self.influence(y)
        left = H - (y["arm"] - self.pi) * ((X - self.offset) @ self.c)
        return 1 - np.sum(left**2) / np.sum(H**2)


def corrected_arms(V, arm, r, rmst, probabilities=None):
    """Each arm's corrected estimate and influences, with the hat matrix P written out.

    r is each subject's influence on their own arm's RMST, and rmst holds the unadjusted estimates.
    """
    n, k = len(arm), len(rmst)
    P = V @ np.linalg.pinv(V)
    h, q = np.diag(P), np.linalg.matrix_rank(V)
    P_without_diagonal = P - np.diag(h)
    e = r - P @ r
    deviations = [(arm == z) - np.mean(arm == z) for z in range(k)]
    r_squared = np.mean([d @ P @ d / (d @ d) for d in deviations])
    balance = min(1, (n - 1) * r_squared / q)
    estimates, influences = [], []
    for z in range(k):
        member, p = arm == z, np.mean(arm == z)
        u = member / (p if probabilities is None else probabilities[z]) - 1
        if not r[member].any():  # an arm with no events is not adjusted
            u = np.zeros(n)
        g = P_without_diagonal @ r + P_without_diagonal @ ((member / p - 1) * e)
        estimates.append(rmst[z] - np.sum(u * (g + (1 - balance) * h * r)) / n)
        influences.append(member * r / member.sum() - u * g / n)
    return np.array(estimates), np.array(influences)


def e2(m, V, pi=0.5):
    V = V - V.mean(axis=0)
    cross = m @ V / len(m)
    return cross @ np.linalg.pinv(V.T @ V / len(m)) @ cross / (pi * (1 - pi)) ** 2


def power(effect, variance, n):
    """Of the two-sided 5% test."""
    shift = effect / np.sqrt(variance / n)
    return stats.norm.cdf(stats.norm.ppf(0.025) - shift) + stats.norm.sf(
        stats.norm.ppf(0.975) - shift
    )


def arm_variance(sf, hazard, uncensored, tau, kinks=()):
    """∫ A²/(SG) dΛ by adaptive quadrature."""

    def quad(f, start):
        return integrate.quad(f, start, tau, points=[k for k in kinks if k > start] or None)[0]

    return quad(lambda t: quad(sf, t) ** 2 / (sf(t) * uncensored(t)) * hazard(t), 0)


def time_not_lost(time, status, tau, start=0.0, weights=None):
    """The window less Aalen and Johansen's time lost to cause 1, and each subject's influence.

    The influence is the numerical derivative in the subject's weight.
    """

    def estimate(w):
        alive, lost = 1.0, 0.0
        for t in sorted(set(time[(status > 0) & (time <= tau)])):
            at_risk = w[time >= t].sum()
            lost += alive * w[(time == t) & (status == 1)].sum() / at_risk * (tau - max(t, start))
            alive *= 1 - w[(time == t) & (status > 0)].sum() / at_risk
        return tau - start - lost

    weights = np.ones(len(time)) if weights is None else weights
    slopes = [
        (estimate(weights + d) - estimate(weights - d)) / 2e-5 for d in 1e-5 * np.eye(len(time))
    ]
    return estimate(weights), np.array(slopes) * weights.sum()


def doubly_robust(time, event, tau, survival, uncensored):
    """Each subject's D, from functions of (subject, time) for S(t) and G(t−)."""
    steps, found = sorted(set(time[event & (time < tau)])), []
    for i in range(len(time)):
        curve = [survival(i, t) for t in steps]
        areas = np.multiply(curve, np.diff([*steps, tau]))
        total = steps[0] + areas.sum()
        for j, t in enumerate(steps):
            if time[i] >= t:
                hazard = 1 - curve[j] / (curve[j - 1] if j else 1)
                jump = (event[i] and time[i] == t) - hazard
                total -= areas[j:].sum() / curve[j] / uncensored(i, t) * jump
        found.append(total)
    return np.array(found)
