// Package e2e tests and benchmarks the built shaperd binary, with real traffic
// between network namespaces that each test makes for itself.
package e2e
