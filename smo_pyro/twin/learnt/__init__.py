"""A process learnt from pictures: settings -> a few descriptors -> a thresholded Gaussian field."""
