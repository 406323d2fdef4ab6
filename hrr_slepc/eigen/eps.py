"""SLEPc's solve of K v = σ² G v, on shell matrices of the true K and G. Its pairs are the result."""

from dataclasses import replace
from functools import cache

import numpy as np

from hrr_slepc.eigen.options import are_steering, given_options, number
from hrr_slepc.eigen.parts import Parts
from hrr_slepc.eigen.slepc import PRECONDITIONED, Iteration
from hrr_slepc.eigen.subspace import DUALS, IMAGES, VECTORS, Pairs
from hrr_slepc.eigen.views import DualView, View
from hrr_slepc.linalg.constants import AIM, LOOSEST_SOLVE, PAIR_STEPS
from hrr_slepc.operators import petsc
from hrr_slepc.operators.base import Map
from hrr_slepc.parallel import Matrix, Vector, norms


class Eigensolver:
    """The EPS, from a warm start or as PETSc options with `prefix` choose. Collective."""

    def __init__(self, parts: Parts, prefix: str) -> None:
        self._parts, self._prefix, self._comm = parts, prefix, parts.pencil.layout.comm
        self._view = (DualView if parts.pencil.cost.is_prior_implicit else View)(parts.subspace.space)
        self._options = given_options(self._comm, prefix)
        self.is_steered = are_steering(self._options)
        self.is_limited = "eps_max_it" in self._options

    def from_warm(self, start: Pairs) -> Pairs:
        """LOBPCG (Knyazev 2001) from `start`, one pair after another.

        A product in the span of earlier ones follows from them, so a pair that is good enough costs nothing more.
        """
        subspace, view, rank = self._parts.subspace, self._view, np.count_nonzero(start.values)
        space, solver, steps = subspace.space, self._parts.solver, np.zeros(rank, int)

        @cache
        def wanted() -> list[Matrix]:
            """V and GV for the leading Ritz pairs. Only a pair that takes a step needs these."""
            weights = subspace.rayleigh_ritz()[1][:rank]
            return [weights @ subspace.rows[index] for index in (VECTORS, DUALS)]

        def product(index: int) -> Map:
            def apply(x: Vector) -> Vector:
                weights = subspace.locate(view.to_vectors(x[None]))
                return view.gradients(weights @ subspace.rows[index])[0]

            return apply

        def precondition(residual: Vector) -> Vector:
            gradient = solver.space.taken_in(view.to_gradients(residual[None]))
            step = solver.space.spelt_out(solver.solve(gradient, LOOSEST_SOLVE)[0])
            # Taking out the other wanted vectors leaves each pair the gap to the first unwanted one.
            vectors, duals = wanted()
            return view.vectors(step - space.inner(step, duals) @ vectors)[0]

        def carries_on(converged: int) -> bool:
            steps[converged] += 1
            return steps[converged] <= PAIR_STEPS

        with self._parts.watch.stage("verify"):
            if not rank:
                return self._reported(start, 0)
            self._show(start)
            iteration = Iteration(
                view.layout,
                "lobpcg",
                rank,
                product(IMAGES),
                None if self._parts.pencil.is_ordinary else product(DUALS),
                precondition,
                start=lambda: view.vectors(start.weights[:rank] @ subspace.rows[VECTORS]),
                tolerance=start.tolerance,
                tolerances=self._euclidean_tolerances(start),
                carries_on=carries_on,
                prefix=self._prefix,
                # Options for an iteration from cold do not fit this one.
                obeys=not self.is_steered,
            )
            return self._pairs(*iteration.run())

    def from_cold(self) -> Pairs:
        """The iteration that the options ask for, by default Krylov–Schur (Stewart 2001), from a random vector."""
        parts, view, method = self._parts, self._view, self._options.get("eps_type", "krylovschur")
        space, sketch = parts.solver.space, parts.sketch
        accuracy = number(
            self._options, "st_ksp_rtol", LOOSEST_SOLVE if method in PRECONDITIONED else 0.1 * parts.tolerance
        )
        metric = parts.pencil.metric_in(space)

        def carries_on(converged: int) -> bool:
            # A relative test can never pass on K's null space.
            return len(sketch.spectrum(sketch.factor())[0]) >= min(parts.wanted, sketch.count - 2)

        def propagate(x: Vector) -> Vector:
            return view.gradients(sketch.true_images(space.primal(view.to_vectors(x[None]))))[0]

        def weigh(x: Vector) -> Vector:
            return view.gradients(space.dual(metric(view.to_vectors(x[None]))))[0]

        def solve(gradient: Vector) -> Vector:
            return view.vectors(parts.solver.solve(view.to_gradients(gradient[None]), accuracy)[0])[0]

        iteration = Iteration(
            view.layout,
            method,
            parts.wanted,
            propagate,
            None if parts.pencil.is_ordinary else weigh,
            solve,
            start=lambda: view.vectors(space.noise(0)),
            tolerance=parts.tolerance / 2,
            tolerances=None,
            carries_on=carries_on,
            prefix=self._prefix,
            obeys=True,
        )
        with parts.watch.stage("search"):
            values, vectors = iteration.run()
        with parts.watch.stage("verify"):
            parts.subspace.add(view.to_vectors(vectors))
            if len(values) < parts.wanted:
                parts.subspace.absorb(
                    sketch.eigenpairs(sketch.factor(), np.full(parts.wanted, LOOSEST_SOLVE))[1]
                )
            return self._pairs(values, vectors)

    def _euclidean_tolerances(self, start: Pairs) -> Vector:
        """LOBPCG's norm depends on the units. Each pair gets the tolerance in it that ours would give."""
        subspace, gradients = self._parts.subspace, self._view.gradients
        ratios = norms(self._comm, gradients(subspace.misfits(start.values, start.weights)))
        ratios /= np.maximum(start.residuals, 1e-300)
        # The ratio of two residuals that are both rounding error means nothing; Gv's own is then the guide.
        sizes = norms(self._comm, gradients(start.weights @ subspace.rows[DUALS]))
        return start.tolerance * np.where(start.passed, 1.01 * np.maximum(ratios, sizes), AIM * ratios)

    def _pairs(self, values: Vector, vectors: Matrix) -> Pairs:
        return self._reported(self._parts.subspace.pairs(values, self._view.to_vectors(vectors)), len(values))

    def _reported(self, pairs: Pairs, found: int) -> Pairs:
        """A pair that is not one of SLEPc's `found` passes only as part of K's null space."""
        is_foreign = (np.arange(len(pairs.values)) >= found) & (pairs.values > 0)
        pairs = replace(pairs, residuals=np.maximum(pairs.residuals, 1.01 * pairs.tolerance * is_foreign))
        self._parts.watch.update(np.count_nonzero(pairs.passed), pairs.residuals.max())
        return pairs

    def _show(self, start: Pairs) -> None:
        """LOBPCG's monitors print only its steps, and a good start needs none."""
        if any(key.startswith("eps_monitor") for key in self._options):
            listed = " ".join(
                f"{value:g} ({error:.2e})" for value, error in zip(start.values, start.residuals, strict=True)
            )
            petsc.start(self._comm)[0].Sys.Print(
                f"  0 EPS warm start, values (errors) {listed}", comm=self._comm
            )
