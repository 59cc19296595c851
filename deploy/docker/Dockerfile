# Run deploy/build first, then, from the top of the checkout:
#   docker build -f deploy/docker/Dockerfile -t bna .
FROM scratch
ARG TARGETARCH
COPY dist/linux-${TARGETARCH:-amd64}/ /usr/bin/
COPY deploy/docker/passwd /etc/passwd
COPY deploy/node.init /etc/bna/node.init
# With no shell to make folders, the daemon's are copies of an empty one.
COPY --chown=65532:65532 deploy/docker/empty /run/bna
COPY --chown=65532:65532 deploy/docker/empty /var/lib/bna
COPY --chown=65532:65532 deploy/docker/empty /srv/bna
USER 65532:65532
ENV BNA_SOCKET=/run/bna/bnad.sock
HEALTHCHECK --interval=5s --timeout=3s --start-period=5s CMD ["bnactl", "NET"]
ENTRYPOINT ["bnad", "--state-dir", "/var/lib/bna"]
CMD ["--init", "/etc/bna/node.init"]
