//go:build race

package e2e

// raceDetector says that the binary is built with it too, and so takes far more memory.
const raceDetector = true
