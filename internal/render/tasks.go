package render

import "github.com/openbna/bna/api"

func tasks(list *api.TaskList) string { return MessageJSON(list) }

func jobs(list *api.JobList) string { return MessageJSON(list) }
