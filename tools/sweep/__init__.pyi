from .function import sweep as sweep
