#' The main figures as ggplot objects
#'
#' Restyle them with `+`, and save them with [ggplot2::ggsave()]. Their `data`
#' are the numbers that [aw_plot()] draws. Once made, they need no Python.
#'
#' @param object An [AWResult-class].
#' @param type `"volcano"`, `"heatmap"`, `"categories"`, `"pvalues"`,
#'   `"forest"` or `"gene"`.
#' @param studies,... As in [aw_plot()].
#' @return A ggplot object.
#' @examplesIf requireNamespace("ggplot2", quietly = TRUE) && aw_status()$ok
#' library(ggplot2)
#' res <- readRDS(system.file("extdata", "result-v1.rds", package = "awmeta"))
#' autoplot(res) + theme_classic(14)
#' autoplot(res, "forest", gene = rownames(res)[1]) + labs(title = "My gene")
#' @exportS3Method ggplot2::autoplot
autoplot.AWResult <- function(object, type = "volcano", # nolint: object_name.
                              studies = NULL, ...) {
    options <- with_figure_studies(list(...), object, studies)
    figure <- call_python("_r_bridge.figure_table", list(type, object), options)
    labels <- list(x = NULL, y = NULL, colour = NULL, fill = NULL, shape = NULL)
    labels[names(figure$labels)] <- figure$labels
    figure$colours <- unlist(figure$colours)
    layers <- get(paste0("layers_", type), mode = "function")
    # The labels come last, because adding aes() replaces them.
    ggplot2::ggplot(figure$data) + (if (nrow(figure$data)) layers(figure)) +
        do.call(ggplot2::labs, labels)
}

# ggplot2 supplies `.data` inside aes(). Defining it satisfies R CMD check.
.data <- NULL

layers_volcano <- function(figure) {
    shade <- function(above) {
        ggplot2::annotate("rect",
            xmin = -Inf, xmax = Inf, ymin = above, ymax = Inf, fill = "grey85",
            alpha = 0.5
        )
    }
    list(
        ggplot2::aes(.data$effect, .data$evidence),
        if (!is.null(figure$floor)) shade(figure$floor),
        ggplot2::geom_point(ggplot2::aes(colour = .data$kind), size = 1),
        ggplot2::geom_text(
            ggplot2::aes(label = .data$gene),
            data = function(data) data[data$named, ],
            size = 3, vjust = -0.6, hjust = "inward", check_overlap = TRUE
        ),
        ggplot2::scale_colour_manual(values = figure$colours)
    )
}

layers_forest <- function(figure) {
    shapes <- c(
        up = 24L, down = 25L, selected = 21L, "not selected" = 1L,
        changed = 21L, "no change shown" = 1L, "not measured" = 4L,
        overall = 23L
    )
    list(
        ggplot2::aes(
            .data$effect, .data$study,
            colour = .data$kind, fill = .data$kind, shape = .data$kind
        ),
        ggplot2::geom_vline(xintercept = 0, linetype = 2L, colour = "grey60"),
        ggplot2::geom_linerange(
            ggplot2::aes(xmin = .data$low, xmax = .data$high),
            na.rm = TRUE, show.legend = FALSE
        ),
        ggplot2::geom_point(size = 3, na.rm = TRUE),
        ggplot2::geom_text(
            ggplot2::aes(label = sprintf("%.0f%%", .data$weight)),
            data = function(data) data[!is.na(data$weight), ],
            size = 2.5, vjust = -1.2, show.legend = FALSE
        ),
        ggplot2::scale_colour_manual(values = figure$colours),
        ggplot2::scale_fill_manual(values = figure$colours),
        ggplot2::scale_shape_manual(values = shapes)
    )
}

layers_categories <- function(figure) {
    list(
        ggplot2::aes(.data$count, .data$pattern, fill = .data$kind),
        ggplot2::geom_col(),
        ggplot2::scale_fill_manual(values = figure$colours),
        ggplot2::theme(axis.text.y = ggplot2::element_text(family = "mono"))
    )
}

layers_pvalues <- function(figure) {
    list(
        ggplot2::aes(.data$pvalue, .data$count),
        ggplot2::geom_col(width = 1 / figure$bins, fill = figure$colours[[1L]]),
        ggplot2::geom_line(ggplot2::aes(y = .data$expected), linetype = 2L),
        ggplot2::scale_x_continuous(breaks = 0:2 / 2, labels = as.character),
        ggplot2::facet_wrap("study", scales = "free_y")
    )
}

layers_heatmap <- function(figure) {
    clip <- function(x, range) pmin(pmax(x, range[1L]), range[2L])
    blank <- ggplot2::element_blank()
    list(
        ggplot2::aes(.data$place, .data$gene, fill = .data$z),
        ggplot2::geom_tile(),
        ggplot2::facet_grid(
            ggplot2::vars(.data$pattern),
            do.call(ggplot2::vars, lapply(sample_facets(figure), as.name)),
            scales = "free", space = "free_y"
        ),
        ggplot2::scale_x_continuous(breaks = NULL, expand = c(0, 0)),
        ggplot2::scale_y_discrete(expand = c(0, 0)),
        ggplot2::scale_fill_gradientn(
            colours = figure$colours, limits = c(-1, 1) * figure$limit,
            oob = clip, na.value = figure$unmeasured
        ),
        ggplot2::theme(
            panel.spacing = grid::unit(1, "pt"), axis.ticks = blank,
            strip.text.y = ggplot2::element_text(family = "mono", angle = 0)
        ),
        if (!figure$names_genes) ggplot2::theme(axis.text.y = blank)
    )
}

sample_facets <- function(figure) {
    intersect(c("study", "group"), names(figure$data))
}

layers_gene <- function(figure) {
    panels <- ggplot2::facet_wrap("study", scales = "free")
    if (is.null(figure$data$group)) {
        return(list(
            ggplot2::aes(.data$trait, .data$value),
            ggplot2::geom_point(na.rm = TRUE), panels
        ))
    }
    list(
        ggplot2::aes(.data$group, .data$value, colour = .data$group),
        ggplot2::geom_point(
            position = ggplot2::position_jitter(0.15, 0, seed = 1L),
            na.rm = TRUE, show.legend = FALSE
        ),
        ggplot2::stat_summary(
            fun = mean, fun.min = mean, fun.max = mean, geom = "errorbar",
            width = 0.5, colour = "black", na.rm = TRUE
        ),
        ggplot2::scale_colour_manual(values = figure$colours), panels
    )
}
