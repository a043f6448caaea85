"""A basin under a diffuse field: Gauss-Newton from 1D depths, with the noise and the smoothness learned."""
