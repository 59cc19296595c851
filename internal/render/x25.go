package render

import "github.com/openbna/bna/api"

func calls(list *api.CallList) string { return MessageJSON(list) }
