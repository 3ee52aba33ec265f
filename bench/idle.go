package main

import (
	"slices"

	"github.com/warmshelf/warmshelf/bench/internal/report"
)

// The workloads of idle that are not a pacedShape.
const idleConnections, resting = "connections", "resting"

var idleWorkloads = slices.Concat(names(pacedShapes), []string{resting, idleConnections})

// runIdle measures what a server costs when it has little or nothing to do.
func runIdle(b *bench) ([]report.Table, error) {
	parts := []func(*bench) ([]report.Table, error){runPaced, runResting, runIdleConnections}
	var tables []report.Table
	for _, run := range parts {
		measured, err := run(b)
		if err != nil {
			return nil, err
		}
		tables = append(tables, measured...)
	}
	return tables, nil
}
