"""From a healthy recording to a model with its noise, biases and floors."""
