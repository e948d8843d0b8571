"""Optional C++ kernels for the CPU. Each does what some JAX code does, only sooner."""
