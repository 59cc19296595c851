package daemon_test

import (
	"testing"

	"github.com/openbna/bna/internal/testing/keepertest"
)

func TestMain(m *testing.M) { keepertest.Main(m) }
