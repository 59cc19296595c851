package lab

import "net/http"

func (l *lab) pageHandler() http.Handler { return http.NotFoundHandler() }
