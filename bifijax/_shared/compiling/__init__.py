"""Compiling a costly function once, apart from the cheap code that calls it.

JAX compiles a whole program at a time, so an edit to a model would compile its solver again. Here
the solver is a routine, with an executable of its own:

- `routine.py`: a function of arrays, traced and compiled once; and the same mapped over samples.
- `derivatives.py`: a routine whose derivatives are routines too.
- `call.py`: calling one, as a primitive operation that `vmap` and `grad` keep whole.
- `stages.py`: a traced program, cut at those calls into parts that are compiled apart.
- `closures.py`: a user's function among a routine's arguments, as a formula and its numbers.
- `lapack.py`: keeping batched linear algebra from a deadlock.
- `notices.py`: telling a progress bar that the wait is for the compiler.

Inside a user's `jit` none of this applies: a call is traced like any other function.
"""
