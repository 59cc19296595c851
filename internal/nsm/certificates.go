package nsm

import (
	"context"
	"maps"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/certs"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature"
	"github.com/openbna/bna/internal/feature/meter"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wakeup"
)

// Certificates are renewed on disk without a command, so their files are looked at again
// and again. The warning is repeated, since one in a year's log would be missed.
const (
	certificateLookInterval = time.Minute
	certificateWarnInterval = 24 * time.Hour
)

// certificateFeature warns of certificates that will soon end. A connection outlives its
// certificate, so the fault would otherwise show only at some later outage.
func certificateFeature() feature.Feature {
	return feature.Feature{
		Warnings: func(c *config.Node) []string {
			return certs.ExpiryWarnings(certificatePaths(lineCertificates(c)...)...)
		},
		Start: feature.Needing(watchCertificates),
	}
}

func lineCertificates(c *config.Node) (files []certs.Files) {
	for line := range c.Lines() {
		if line.Certificate != "" {
			files = append(files, certs.Files{Certificate: line.Certificate, Authority: line.Authority})
		}
	}
	return files
}

// certificatePaths returns each file of certificates once, in order.
func certificatePaths(files ...certs.Files) []string {
	paths := map[string]bool{}
	for _, f := range files {
		paths[f.Certificate], paths[f.Authority] = true, true
	}
	delete(paths, "")
	return slices.Sorted(maps.Keys(paths))
}

type certificateNeeds struct {
	Config config.Source
	Report report.Sink
	// API is the files of the gRPC server, which are no part of the configuration.
	API certs.Files
}

type certificateWatch struct {
	certificateNeeds
	changed chan struct{}
	// ends keeps the metrics from reading files. A file that cannot be read has 0.
	ends atomic.Pointer[map[string]int64]
}

func watchCertificates(n certificateNeeds) (feature.Running, error) {
	w := &certificateWatch{certificateNeeds: n, changed: make(chan struct{}, 1)}
	w.look()
	w.warn(certificatePaths(n.API)) // the lines' come with the configuration's warnings
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		w.run(ctx)
	}()
	return feature.Running{Configure: w.configure, Metrics: w.collect, Tables: w.tables, Close: func() { stop(); <-stopped }}, nil
}

func (w *certificateWatch) configure(*config.Node) {
	wakeup.Send(w.changed)
}

func (w *certificateWatch) run(ctx context.Context) {
	looks, warnings := time.NewTicker(certificateLookInterval), time.NewTicker(certificateWarnInterval)
	defer looks.Stop()
	defer warnings.Stop()
	for {
		select {
		case <-w.changed:
			w.look()
		case <-looks.C:
			w.look()
		case <-warnings.C:
			w.warn(w.paths())
		case <-ctx.Done():
			return
		}
	}
}

func (w *certificateWatch) paths() []string {
	return certificatePaths(append(lineCertificates(w.Config()), w.API)...)
}

func (w *certificateWatch) look() {
	ends := map[string]int64{}
	for _, path := range w.paths() {
		ends[path] = 0
		if end, err := certs.Expiry(path); err == nil {
			ends[path] = end.Unix()
		}
	}
	w.ends.Store(&ends)
}

func (w *certificateWatch) warn(paths []string) {
	for _, warning := range certs.ExpiryWarnings(paths...) {
		w.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_WARNING, Text: warning})
	}
}

func (w *certificateWatch) collect(node meter.Scope) {
	for path, end := range *w.ends.Load() {
		node.With("file", path).Gauge("certificate_expiry_timestamp_seconds", "When the first certificate in a file ends; 0 if the file cannot be read.", float64(end))
	}
}

// tables names no folder, since anyone may read the status page.
func (w *certificateWatch) tables(show func(*api.Table)) {
	t, ends := &api.Table{Title: "Certificates", Columns: []string{"File", "State", "Expires"}}, *w.ends.Load()
	for _, path := range slices.Sorted(maps.Keys(ends)) {
		end := time.Unix(ends[path], 0)
		state, when := "VALID", end.UTC().Format("2006-01-02 15:04 UTC")
		switch left := time.Until(end); {
		case ends[path] == 0:
			state, when = "UNREADABLE", ""
		case left < 0:
			state = "EXPIRED"
		case left <= certs.ExpiryNotice:
			state = "EXPIRING"
		}
		t.Rows = append(t.Rows, &api.Table_Row{Cells: []string{filepath.Base(path), state, when}})
	}
	show(t)
}
