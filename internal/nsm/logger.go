package nsm

import (
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
)

// mirrorLog copies the log to a logger. It does so from a goroutine of its own,
// since a logger can block and a reporter must not.
func (n *Node) mirrorLog(logger *zap.Logger) {
	subscription, _ := n.reports.subscribe(caller.System(), func(c *config.Node, r *api.Report) bool {
		return logged(c, r) && r.Kind != api.ReportKind_REPORT_KIND_FRAME_COPY
	}) // the first subscriber is never refused
	n.running.Go(func() {
		for r := range subscription.Reports() {
			level := zapcore.InfoLevel
			if isTrouble(r.Kind) {
				level = zapcore.WarnLevel
			}
			if entry := logger.Check(level, r.Text); entry != nil {
				entry.Time = r.Time.AsTime().Local()
				entry.Write(logFields(r)...)
			}
		}
	})
}

func logFields(r *api.Report) []zap.Field {
	fields := []zap.Field{zap.String("kind", kindName(r.Kind))}
	if r.Station != "" {
		fields = append(fields, zap.String("station", r.Station))
	}
	if r.Node != 0 {
		fields = append(fields, zap.Uint32("node", r.Node))
	}
	if r.Host != "" {
		fields = append(fields, zap.String("host", r.Host))
	}
	if len(r.Counts) > 0 {
		fields = append(fields, zap.Reflect("counts", r.Counts))
	}
	return fields
}
