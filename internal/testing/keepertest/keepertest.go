// Package keepertest lets a test program stand in for bnad as a task's keeper.
package keepertest

import (
	"os"
	"testing"

	"github.com/openbna/bna/internal/hostsvc/keeper"
	"github.com/openbna/bna/internal/testing/testtool"
)

// Main is the TestMain of a package whose tests run tasks, jobs or terminals' programs.
func Main(m *testing.M) {
	if os.Args[0] == keeper.Name {
		os.Exit(keeper.Run())
	}
	testtool.Overlap()
	m.Run()
}
