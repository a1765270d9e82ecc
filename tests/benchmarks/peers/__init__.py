"""The other solvers, a module each, so that none pays for another's imports in memory."""
