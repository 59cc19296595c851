package filesapi_test

import (
	"testing"

	"github.com/openbna/bna/internal/testing/testtool"
)

func TestMain(m *testing.M) {
	testtool.Overlap()
	m.Run()
}
